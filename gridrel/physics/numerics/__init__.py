"""Compiled loops and sparse linear algebra, with no grid in sight."""
