"""The first release's way to start a critic."""

import numpy as np

from mrarl_ros.codegen.struct import Matrix
from mrarl_ros.mrarl.critic import Critic, allocate, initialise, require_stable


def restart(critic: Critic, A: Matrix, B: Matrix, Q: Matrix, R: Matrix, h: float) -> None:
    """Initialise a critic, which may be new, and raise a `UserError` if that fails."""
    if not hasattr(critic, "P"):
        allocate(critic, *B.shape)
    with np.errstate(all="ignore"):
        require_stable(initialise(critic, A, B, Q, R, h), h)
