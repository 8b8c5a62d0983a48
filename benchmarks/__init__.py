"""Speed, memory and control performance against references. `python -m benchmarks` runs all."""
