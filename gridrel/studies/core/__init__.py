"""What all studies share: states, workers, estimates, indices, and the protocol of the methods."""
