"""How the strategies draw. These modules need Hypothesis."""
