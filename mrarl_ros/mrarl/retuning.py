"""Change the weights or the estimate between two samples. If that fails, nothing changes."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix
from mrarl_ros.mrarl import critic
from mrarl_ros.mrarl.identifier import move_by
from mrarl_ros.mrarl.step import Law, match_reference_model


@kernel
def retune(law: Law, Q: Matrix, R: Matrix) -> bool:
    """Take new weights and their optimal gain. Return False if no gain stabilises the estimate."""
    if not critic.initialise(law.critic, law.identifier.A_hat, law.B, Q, R, law.h):
        return False
    match_reference_model(law)
    return True


@kernel
def start_from(law: Law, A_guess: Matrix) -> bool:
    """Take the point of the set that is nearest to a guess of A. Return False as `retune` does."""
    identifier = law.identifier
    A_before, t_before = identifier.A_hat.copy(), identifier.t.copy()
    change = A_guess - A_before
    move_by(identifier, change if identifier.box else law.B @ law.B_pinv @ change)
    if retune(law, law.critic.Q, law.critic.R):
        return True
    identifier.A_hat, identifier.t = A_before, t_before
    return False
