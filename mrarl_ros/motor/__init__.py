"""The doubly fed induction motor: its model, its simulator and its control loop. No ROS."""
