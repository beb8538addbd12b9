"""Studies of several designs."""
