"""pandapower networks, in and out."""
