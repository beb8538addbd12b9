"""State enumeration, with certain bounds."""
