"""A configured drive as a folder of C99, for a target that has no Python."""
