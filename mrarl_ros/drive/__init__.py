"""`Drive`: a controller with its protection, references, diagnostics and checkpoints. No ROS."""
