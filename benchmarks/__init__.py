"""Measurements of accuracy, coverage, speed and scale. docs/benchmarks.md has the results."""
