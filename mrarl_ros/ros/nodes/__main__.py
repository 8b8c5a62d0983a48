"""`python -m mrarl_ros.ros.nodes NAME ...` runs a node, wherever its executable was installed."""

import sys

from mrarl_ros.ros.nodes import main

sys.exit(getattr(main, sys.argv.pop(1).rpartition("_")[2])())
