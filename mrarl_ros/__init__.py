"""MR-ARL: learn the optimal controller of a linear plant while it runs."""
