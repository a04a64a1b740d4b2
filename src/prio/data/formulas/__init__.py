"""The formulas of `derived` and `keep`. They are parsed here, and never run as Python."""
