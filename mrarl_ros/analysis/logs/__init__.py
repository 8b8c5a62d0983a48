"""Replay a recorded run through a controller, or evaluate the estimates that it holds."""
