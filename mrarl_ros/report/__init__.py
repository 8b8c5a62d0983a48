"""Runs and comparisons in words, plots and pages. Only the plots and pages need matplotlib."""
