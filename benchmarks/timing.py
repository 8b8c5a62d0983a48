"""The command line that starts `mrarl` in the benchmarks."""

import sys

MRARL = (sys.executable, "-m", "mrarl_ros")
