"""`python -m mrarl_ros` is `mrarl`."""

import sys

from mrarl_ros.cli.main import main

sys.exit(main())
