"""Extensions to numba. They change how fast the law runs, never what it computes."""
