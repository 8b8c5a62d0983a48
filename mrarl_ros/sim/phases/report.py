"""The true values of the plant at its terminals, in the terms of a controller's dq model.

A controller refers the rotor with a turns ratio of its own, a times the true one. The equivalent
machine then has a Lm, a² L2 and a² R2, with the rotor's voltage times a and its current over a.
"""

from __future__ import annotations

import cmath

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.dfim.signals import AXES, MACHINE, N_STATES
from mrarl_ros.dfim.space_vectors import join, split, wrap
from mrarl_ros.sim import plant_step
from mrarl_ros.sim.phases.rig import PhaseRig

_ANGLE_OFFSET = MACHINE.index("rotor_angle_offset")
_A, _B, _R2 = TRUTH.start("A"), TRUTH.start("B"), TRUTH.columns.index(("parameters", "R2"))
_L1, _L2, _LM, _LEAKAGE, _DEAD_TIME2 = (
    TRUTH.columns.index(("machine", name)) for name in ("L1", "L2", "Lm", "leakage", "dead_time2")
)


@kernel
def follow_controller(bench: PhaseRig, angle: float, speed: float, turns_ratio: float) -> None:
    """Express the present currents in a controller's dq frame, and refer them with its ratio."""
    rig, windings = bench.rig, bench.rig.windings
    (i1, i2), turn = split(rig.x), cmath.rect(1.0, windings.frame_angle - angle)
    referral = turns_ratio / windings.turns_ratio
    rig.x = join(i1 * turn, i2 * turn * (bench.referral / referral))
    windings.frame_angle, bench.referral = angle, referral
    if not windings.on_grid:
        windings.omega_0 = speed


@kernel
def note_rotor_angle(bench: PhaseRig, assumed: float) -> None:
    """Take the rotor's electrical angle as a controller has it, for the true error of that."""
    bench.rig.machine_parameters[_ANGLE_OFFSET] = wrap(bench.rig.windings.rotor_angle - assumed)


@kernel
def report(bench: PhaseRig, row: Vector) -> None:
    """Fill a row of `records.TRUTH`, and restart the torque's statistics."""
    plant_step.report(bench.rig, row)
    a = bench.referral
    row[_R2], row[_L2], row[_LM] = a * a * row[_R2], a * a * row[_L2], a * row[_LM]
    row[_LEAKAGE], row[_DEAD_TIME2] = row[_L1] + row[_L2] - 2 * row[_LM], a * row[_DEAD_TIME2]
    for i in range(N_STATES):
        for j in range(N_STATES):
            of_row, of_column = a if i >= AXES else 1.0, a if j >= AXES else 1.0
            row[_A + N_STATES * i + j] *= of_column / of_row
            row[_B + N_STATES * i + j] /= of_row * of_column
