"""All that needs ROS 2: the nodes, the launch graphs, and finding the toolchain."""
