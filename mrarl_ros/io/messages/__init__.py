"""The topics and the encoding of their messages, shared by the nodes and the bags. No ROS."""
