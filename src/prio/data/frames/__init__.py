"""From a pandas frame, wide, long or stacked, to patients."""
