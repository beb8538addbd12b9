"""Reading a table of profiles: its layout, its numbers and its times."""
