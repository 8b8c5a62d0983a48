"""Find ROS 2, and complete it where it comes from wheels."""
