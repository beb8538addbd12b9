"""A feasible operating point of the intact grid, as schedules and set points."""
