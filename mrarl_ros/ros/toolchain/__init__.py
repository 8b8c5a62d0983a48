"""Locate ROS 2, and build control_msgs where ROS 2 is installed from wheels."""
