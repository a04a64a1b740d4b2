"""Charts as plain values, which the page and the figures both draw."""
