"""Importance measures and diagnosis."""
