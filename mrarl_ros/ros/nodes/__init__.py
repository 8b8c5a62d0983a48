"""The ROS 2 nodes. They translate messages, parameters and time, and compute nothing."""
