"""The simulated machine, converters, sensors and timing, and the loop that runs them. No ROS."""
