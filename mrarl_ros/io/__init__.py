"""Messages, bags and CSV logs, to and from bytes. No ROS."""
