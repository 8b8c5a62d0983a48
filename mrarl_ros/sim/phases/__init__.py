"""The simulated plant at its terminals: duty ratios in, phase signals out."""
