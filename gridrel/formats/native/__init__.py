"""gridrel's own format, in each kind of file."""
