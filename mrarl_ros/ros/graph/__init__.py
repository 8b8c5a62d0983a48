"""The node graphs: described once, and started by `mrarl launch` or by `ros2 launch`."""
