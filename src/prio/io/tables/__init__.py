"""Data files of every supported format, as tables."""
