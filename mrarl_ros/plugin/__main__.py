"""`python -m mrarl_ros.plugin FOLDER PREFIX` builds the plugin. setup.py runs it under colcon."""

import subprocess
import sys
from pathlib import Path

from mrarl_ros.plugin import installation

if not installation.can_be_built():
    print(f"ros2_control is not in this environment, so {installation.TYPE} is left out")
else:
    try:
        installation.build(*map(Path, sys.argv[1:3]))
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"{installation.TYPE} could not be built: {error}")
