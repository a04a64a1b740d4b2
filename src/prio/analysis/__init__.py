"""The whole study: split, fit, evaluate and compare."""
