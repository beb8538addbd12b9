"""Optimal load shedding: the Pyomo model, and the general solvers."""
