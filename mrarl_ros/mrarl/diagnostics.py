"""The diagnostics of a `Controller`: numerical faults, divergence and violated assumptions."""

from __future__ import annotations

import numpy as np

from mrarl_ros.mrarl.step import Law
from mrarl_ros.mrarl.validation import MIN_BLOCKS, Residuals

DIVERGENCE_LIMIT = 1000.0  # times state_scale: far beyond the transients of learning


def diagnose(law: Law) -> dict[str, str]:
    """Return a sentence for each diagnostic that is active, by its key."""
    found = {}
    if law.failed:
        found["fault"] = "a numerical fault occurred in the last step, so its command is invalid"
    if law.critic.failing:
        found["critic"] = "the critic finds no gain for the estimate; the last valid gain is kept"
    if (size := np.abs(law.x_previous).max() / law.validator.state_scale) > DIVERGENCE_LIMIT:
        found["diverged"] = (
            f"the state is {size:.2g} times state_scale: check B, delay_steps and input_limit, and "
            "that A lies in its set and differs from A_nominal only in the range of B"
        )
    if law.validator.blocks < MIN_BLOCKS or not np.isfinite(law.validator.moments).all():
        return found

    residuals = Residuals(law.validator, law.identifier, law.B_pinv)
    if (error := residuals.unmatched_error()) is not None:
        found["unmatched"] = (
            f"the plant differs from the model by {100 * error:.2g} % in directions outside the "
            "range of B, where nothing can be learned, so the gain is not the optimal one: correct "
            "A_nominal or B, and check for a sensor offset or a disturbance"
        )
    # At a setpoint with no dither, a drifting A moves the state just as a bias would.
    identifiable = law.dither.amplitude > 0 or not law.target.any()
    if identifiable and not law.bias.enabled and (bias := residuals.input_bias()) is not None:
        found["bias"] = (
            f"the input has a constant bias of about [{', '.join(f'{b:.3g}' for b in bias)}], or "
            "a sensor has an offset, which biases the estimate and the gain: remove it, or set "
            "learn_bias=True"
        )
    if residuals.outside_the_set():
        found["bound"] = (
            "no A of the set fits the data: widen radius or bounds, or correct A_nominal or B"
        )
    return found
