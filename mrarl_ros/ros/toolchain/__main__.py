"""`python -m mrarl_ros.ros.toolchain` does the first-use build now, as for a container image."""

import sys

from mrarl_ros.errors import UserError
from mrarl_ros.ros.toolchain.ros import require_ros

try:
    require_ros()
except UserError as error:
    print(error, file=sys.stderr)
    sys.exit(2)
except KeyboardInterrupt:
    sys.exit(130)
