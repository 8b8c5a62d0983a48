"""How the command that is timed is started."""

import sys

MRARL = (sys.executable, "-m", "mrarl_ros")
