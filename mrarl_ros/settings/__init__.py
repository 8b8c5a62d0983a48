"""The nodes' parameters: declared once, read from files and arguments, and checked. No ROS."""
