"""Q-functions, and how one fit serves every candidate."""
