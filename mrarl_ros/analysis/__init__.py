"""Evaluation of single runs, comparison of controllers, and Monte Carlo verification. No ROS."""
