"""Contingency screening: each outage right after the fault, and after redispatch."""
