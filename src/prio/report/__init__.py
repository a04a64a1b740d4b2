"""The HTML page and the figures. Both draw the same charts, which are plain values."""
