"""The ros2_control plugin: its kernels, its C++, and the Python side of its messages. No ROS."""
