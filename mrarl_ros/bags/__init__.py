"""Reading and writing rosbag2 bags, with no need for ROS."""
