"""Trials drawn from a study's `[scenario]` and `[losses]`. `design.py` is the way in."""
