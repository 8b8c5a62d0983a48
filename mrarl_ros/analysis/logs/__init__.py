"""Replay a recorded run through a controller, or review what it recorded."""
