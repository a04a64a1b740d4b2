"""Planning a trial: the power of its own analysis, if its scenario is true."""
