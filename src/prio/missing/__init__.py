"""Multiple imputation in time order."""
