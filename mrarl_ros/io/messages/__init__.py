"""Our topics and what travels on them, as both the nodes and the bags need it. No ROS."""
