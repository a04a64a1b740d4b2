"""What a study file says: the design, the checks on its fields, and the plan."""
