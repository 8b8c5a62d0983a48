"""Judging runs: one by one, beside each other, and in sweeps. No ROS."""
