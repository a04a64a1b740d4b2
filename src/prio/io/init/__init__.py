"""`prio init`: a first study file, guessed from the data."""
