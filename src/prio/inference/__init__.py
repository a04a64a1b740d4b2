"""Values of regimes on held-out patients, and how sure they are."""
