"""Released names that have moved, and the code that only they need."""
