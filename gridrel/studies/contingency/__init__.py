"""Outages one by one: screening and minimal cut sets."""
