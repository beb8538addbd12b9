"""Quicker ways to the answers of load shedding. Each proves its answer, or leaves the state to the next."""
