"""Let `PhaseDrive` start gym-electric-motor's doubly fed machine from its nameplate alone.

The simulator takes duty ratios and gives phase currents, with no transform of ours in between. It
has no contactor, so both windings are on bridges. Run: python examples/gym_electric_motor_phases.py
"""

import math
from collections.abc import Sequence

import numpy as np
from gym_electric_motor_loop import (  # type: ignore[import-not-found]
    CURRENT,
    DC_LINK,
    SETTLING_TIME,
    SWITCHING,
    Simulator,
)

from mrarl_ros import PhaseDrive

NAMEPLATE = {
    "nameplate.voltage": 400.0,
    "nameplate.current": CURRENT / math.sqrt(2),
    "nameplate.frequency": 50.0,
    "nameplate.pole_pairs": 2,
    "nameplate.rotor_voltage": 368.0,  # 400 V times Lm / L1, as its turns ratio is 1
}
TORQUE = 19.0  # N m, rated
ENCODER_OFFSET = 2.0  # rad
# The test cycle: the time of each step in s, and the torque in pu.
TEST_CYCLE = ((2.5, 0.5), (3.0, 1.0), (3.5, -0.5), (4.0, 0.8), (4.5, 0.25))


def run(
    cycle: Sequence[tuple[float, float]] = TEST_CYCLE,
    duration: float = 5.0,
    soft_start: float = 1.0,
) -> dict[str, float]:
    """Return the torque's rms error when settled, and its peak before the first step, in %."""
    simulator = Simulator()
    system, pole_pairs = simulator.system, NAMEPLATE["nameplate.pole_pairs"]
    drive = PhaseDrive(NAMEPLATE | {"sample_period": SWITCHING, "soft_start": soft_start})
    pending, angle, errors, starting = np.full(6, 0.5), 0.0, [], []
    for time in np.arange(0.0, duration, SWITCHING):
        simulator.rotor_bridge.angle = angle
        state = system.simulate(2 * pending - 1)  # its bridges take -1 to 1
        signals = dict(zip(system.state_names, state * system.limits, strict=True))
        since, share = max([(0.0, 0.0), *(step for step in cycle if step[0] <= time)])
        if not since:
            starting.append(abs(signals["torque"]) / TORQUE)
        elif time > since + SETTLING_TIME:
            errors.append(signals["torque"] / TORQUE - share)

        pending, angle = drive.command[:6], signals["epsilon"]  # one period of delay
        drive.set_reference(torque=share * TORQUE)
        drive.step(
            i_s=[signals[f"i_s{phase}"] for phase in "abc"],
            i_r=[signals[f"i_r{phase}"] for phase in "abc"],
            angle=angle / pole_pairs + ENCODER_OFFSET,
            u_dc=DC_LINK,
        )
    if drive.stage != "running" or drive.history:
        raise RuntimeError(f"the drive is {drive.stage}: {drive.history}")
    rms = math.sqrt(np.mean(np.square(errors)))
    return {"settled torque error": 100 * rms, "torque while starting": 100 * max(starting)}


if __name__ == "__main__":
    for name, figure in run().items():
        print(f"{name:24}{figure:6.2f} % of rated")
