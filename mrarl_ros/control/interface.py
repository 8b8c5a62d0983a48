"""The interface between `Drive` and a current controller.

A controller has two parts. The `CurrentController` is built from the parameters, and does what is
rare, such as retuning. Its `kernel` is a `Struct` with the members of `ControllerKernel`, and does
what happens in each sample.

A controller only controls and estimates. Reference ramps, invalid measurements, stopping, trips and
diagnostics belong to the drive.
"""

from __future__ import annotations

import abc
import math
from typing import Any, ClassVar, Protocol

import numpy as np

from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.signals import N_INPUTS, N_LEARNED, N_STATES
from mrarl_ros.mrarl.assumptions import Assessment


class ControllerInputs(Struct):
    """What the drive hands its law in each period. The currents are always finite."""

    x: Vector  # measured currents
    # The voltages of the interval just ended: the echo, or else the command that was due. NaN if
    # the interval must teach nothing. On the grid the stator's are measured, and always finite.
    applied: Vector
    echoed: bool
    speed: float  # measured, or NaN
    elapsed: float  # s since the sample before; 0 for the first
    passive: bool  # the data are another controller's, and the command will not act

    # What to aim at, after ramps and the current limit: `currents` if `by_currents`, else torque
    # and flux. On the grid: torque and reactive power, or the rotor's part of `currents`.
    by_currents: bool
    currents: Vector
    torque: float
    flux: float
    reactive_power: float

    def __init__(self) -> None:
        """Start with nothing measured and nothing asked."""
        self.x = self.currents = np.zeros(N_STATES)
        self.applied, self.speed = np.zeros(N_INPUTS), math.nan


class Interval(Struct):
    """The measured currents at both ends of the interval just ended."""

    before: Vector
    x: Vector
    length: float  # s, above zero

    def __init__(self) -> None:
        """Start with no current."""
        self.before = self.x = np.zeros(N_STATES)


class ControllerOutputs(Struct):
    """What a law leaves after each step. L and Z are valid before the first one too."""

    u: Vector  # the command: finite, within voltage_limit; on the grid zero for the stator
    target: Vector  # the currents that it aims at
    # Its present model u = L x' + Z x, in the measured currents and the commanded voltages. The
    # drive needs it for the fade and the torque.
    L: Matrix
    Z: Matrix
    tracking_error: float  # |e|

    ready: bool  # the probing is over, so a setpoint may begin
    exciting: bool  # a dither or probe is on
    misfit: bool  # the data fit no machine within the bounds; before `ready`, that trips
    wrong_speed: bool  # the data contradict the measured speed
    on_bound: bool  # the estimate is on the edge of its set
    weakened: bool  # the voltage does not suffice, and flux is given up
    starved: bool  # the same, and torque or current is given up
    saturated: bool  # voltage_limit cut this command
    no_gain: bool  # the critic finds none, and keeps its last
    failed: bool  # a numerical fault

    def __init__(self, L: Matrix, Z: Matrix) -> None:
        """Start at zero volts, with this model."""
        self.u, self.target, self.L, self.Z = np.zeros(N_INPUTS), np.zeros(N_STATES), L, Z


class Estimate(Struct):
    """What a law knows. The first three are by `signals.LEARNED`, and finite."""

    parameters: Vector
    uncertainty: Vector  # standard deviations; zero for what the law is told
    open: Vector  # 1 where the data leave a parameter open
    A_hat: Matrix
    gain: Matrix  # on the grid, the stator's rows are zero
    e: Vector
    prediction_error: float  # V

    def __init__(self) -> None:
        """Start with zeros."""
        self.parameters = self.uncertainty = self.open = np.zeros(N_LEARNED)
        self.A_hat, self.gain = np.zeros((N_STATES, N_STATES)), np.zeros((N_INPUTS, N_STATES))
        self.e = np.zeros(N_STATES)


class ControllerKernel(Protocol):
    """The compiled half of a law: a `Struct` whose methods are kernels."""

    answer: ControllerOutputs

    def step(self, sample: ControllerInputs) -> None:
        """Learn from the interval just ended, and fill `answer`."""

    def needed(self, interval: Interval) -> Vector:
        """Return the command that, by its model, moves the readings as they have moved.

        The drive judges the sensors by it, before `step` sees them. It leaves out the dead time.
        """

    def restart(self, acting: Vector) -> None:
        """Forget the last state, and keep what was learned. `acting` is on the machine now.

        The next step takes up from its measured currents with no bump, whatever the flux. A
        probing that had not ended begins again.
        """

    def describe(self, estimate: Estimate) -> None:
        """Fill in what is known. This is called 50 times a second."""


class CurrentController(abc.ABC):
    """A current controller for `Drive`.

    Attributes:
        title: What reports call it.
        solves_papers_problem: It has the paper's uncertainty set (`bounds.*`), dither and constant
            weights, so its gain can be compared with the optimal one.
        learns_inductances: The nameplate's need only be rough.
        needs_speed: A measurement without the speed is invalid.
    """

    title: ClassVar[str] = "A controller of your own"
    solves_papers_problem: ClassVar[bool] = False
    learns_inductances: ClassVar[bool] = False
    needs_speed: ClassVar[bool] = False

    kernel: ControllerKernel

    @abc.abstractmethod
    def retune(self, values: Values) -> None:
        """Take the parameters after live ones changed: all, or none with a `UserError`."""

    def figures(self) -> dict[str, object]:
        """Return the law's own figures for diagnostics."""
        return {}

    def assumptions(self, A_true: Matrix | None = None, *, loaded: bool) -> Assessment | None:
        """Check the premises of the theorems that cover the law, if any do."""
        return None

    def capture(self) -> dict[str, Any] | None:
        """Return what was learned, for JSON, or None if nothing was. It has a format `version`."""
        return None

    def restore(self, checkpoint: dict[str, Any]) -> None:  # noqa: B027 (not every law learns)
        """Start from what a `capture` returned. The drive has checked that the machine is ours.

        Version 1 is the paper's law's, and 2 the machine law's. Both have `parameters`, by name.
        """
