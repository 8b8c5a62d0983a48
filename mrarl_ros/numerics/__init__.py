"""Small dense linear algebra, the zero-order hold, the Riccati equation and the Kalman update."""
