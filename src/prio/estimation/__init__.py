"""Learning regimes by backward recursion, and following them."""
