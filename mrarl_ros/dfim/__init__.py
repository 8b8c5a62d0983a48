"""The doubly fed induction machine: its signals, ratings and equations."""
