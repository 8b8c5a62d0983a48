"""What the stages of a start and of a stop keep between samples."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.drive.phases.winding_test import WindingTest


class StartState(Struct):
    """Space vectors are in the dq frame, with the rotor referred."""

    test: WindingTest
    calibrated: bool  # since the last reset, so that a start that begins anew need not average
    tests_done: int  # with two inverters; these two sum the encoder's offset over a pair of tests
    offset_by_stator: complex
    offset_by_rotor: complex
    wiring_checked: bool  # so a slip that is too large is real, and no fault of the encoder
    calibration_time: float  # s for which the offsets have been averaged
    obstacle: int  # the fault that the start waits for
    obstacle_time: float  # s for which it has been the same
    calibration_dc: float  # V, when that began

    # The rotor's current regulator on the grid
    L2: float  # H
    target: complex  # A
    integral: complex  # V
    has_current: bool  # a connected stator has shown one

    # Low-pass filtered signals
    mean_i1: complex
    mean_i2: complex
    mean_v1: complex
    mean_u2: complex
    mismatch: complex  # the grid's voltage less the stator's
    matched_time: float  # s for which that has been small
    stator_impedance: complex  # ohm, of a stator that was found connected; else 0

    # The sums of a measurement, each of a signal times a phasor
    window: float  # s that they cover
    sum_voltage: complex
    sum_i1: complex
    sum_i2: complex
    was_closed: bool  # the window before showed a closed contactor

    def __init__(self) -> None:
        """Start with nothing measured."""
        self.test = WindingTest()


@kernel
def forget_wiring_test(start: StartState) -> None:
    """Let the next start test the wiring, and so measure the encoder's offset, again."""
    start.wiring_checked, start.tests_done = False, 0
