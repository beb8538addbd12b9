"""The availability of the capacity between two AC buses."""
