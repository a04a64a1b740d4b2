"""Readable trees, and the variables that drive a regime."""
