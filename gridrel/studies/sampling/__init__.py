"""The sampling loop, and the methods whose samples are single states."""
