"""Studies, trials and their validation."""
