"""The `Replay` of the first release."""

from mrarl_ros.analysis.logs.replay import Replay
from mrarl_ros.compat.control_loop import HasControlLoop


class LoopReplay(Replay, HasControlLoop):
    """A `Replay` that offers its drive as `loop`."""
