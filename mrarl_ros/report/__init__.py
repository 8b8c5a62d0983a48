"""Text, plots and HTML pages of runs and comparisons. Only plots and pages need matplotlib."""
