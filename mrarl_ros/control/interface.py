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

UNKNOWN_OFFSET = 0.02  # share of the rated current, for sensors that were not calibrated


class ControllerInputs(Struct):
    """The inputs of a controller for one period. The currents are always finite."""

    x: Vector  # A, the measured currents
    # V, over the interval just ended: as reported by the converter, or else the command that was
    # due. NaN if the interval must not be used for learning. On the grid, the stator's are measured
    # and always finite.
    applied: Vector
    echoed: bool  # the converter reports its applied voltages
    speed: float  # measured, in electrical rad/s; or NaN
    elapsed: float  # s since the previous sample; 0 for the first
    passive: bool  # the data are from another controller, and the command will not be applied

    # The reference, after ramps and the current limit: `currents` if `by_currents`, else torque
    # and flux. On the grid: torque and reactive power, or the rotor's part of `currents`.
    by_currents: bool
    currents: Vector  # A
    torque: float  # N m
    flux: float  # Wb, of the stator
    reactive_power: float  # var, drawn by the stator

    def __init__(self) -> None:
        """Start with zero currents, a zero reference and no speed."""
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
    """The outputs of a controller's step. L and Z must also be valid before the first step."""

    u: Vector  # the command: finite, within voltage_limit; on the grid zero for the stator
    target: Vector  # the current reference that the controller tracks
    # The present model u = L x' + Z x, in the measured currents and the commanded voltages. The
    # drive uses it for the ramp-down and the torque estimate.
    L: Matrix
    Z: Matrix
    tracking_error: float  # A, |e|

    ready: bool  # commissioned: self-commissioning is over, so the soft start may begin
    exciting: bool  # a dither or test signal is being injected
    misfit: bool  # model mismatch: no machine in the bounds fits. Before `ready`, the drive trips.
    wrong_speed: bool  # the data contradict the measured speed
    on_bound: bool  # the estimate is on the boundary of its uncertainty set
    weakened: bool  # field weakening: the flux is reduced for lack of voltage
    starved: bool  # voltage-limited: the torque or current is reduced for lack of voltage
    saturated: bool  # this command was scaled down to voltage_limit
    no_gain: bool  # the critic found no gain for the estimate, and keeps the last one
    failed: bool  # a numerical fault occurred

    def __init__(self, L: Matrix, Z: Matrix) -> None:
        """Start at zero volts, with this model."""
        self.u, self.target, self.L, self.Z = np.zeros(N_INPUTS), np.zeros(N_STATES), L, Z


class Estimate(Struct):
    """A controller's estimates. The first three are finite, and ordered as `signals.LEARNED`."""

    parameters: Vector
    uncertainty: Vector  # standard deviations; zero for a parameter that is given
    open: Vector  # 1 for a parameter that the data do not identify
    A_hat: Matrix
    gain: Matrix  # on the grid, the stator's rows are zero
    e: Vector  # A, the tracking error
    prediction_error: float  # V

    def __init__(self) -> None:
        """Start with zeros."""
        self.parameters = self.uncertainty = self.open = np.zeros(N_LEARNED)
        self.A_hat, self.gain = np.zeros((N_STATES, N_STATES)), np.zeros((N_INPUTS, N_STATES))
        self.e = np.zeros(N_STATES)


class ControllerKernel(Protocol):
    """The per-sample part of a controller: a `Struct` whose methods are kernels."""

    answer: ControllerOutputs  # the outputs of the last step

    def step(self, sample: ControllerInputs) -> None:
        """Update the estimates from the interval just ended, and write the outputs to `answer`."""

    def needed(self, interval: Interval) -> Vector:
        """Return the voltage that the model needs for the measured currents: the inverse model.

        The plausibility monitor compares it with the applied voltage before `step` is called. It
        does not include the dead time.
        """

    def restart(self, acting: Vector) -> None:
        """Reset the dynamic state, and keep the estimates. `acting` is the voltage now applied.

        The next step is a bumpless start from its measured currents, at any flux. Unfinished
        self-commissioning begins again.
        """

    def describe(self, estimate: Estimate) -> None:
        """Write the present estimates. This is called 50 times a second."""


class Converter(Struct):
    """What a phase drive tells its controller in each period."""

    frame_speed: float  # rad/s
    voltage_limit: float  # V: the stator's, or on the grid the rotor's
    rotor_voltage_ratio: float  # the rotor's limit over that
    current_limit: float  # A: the lower of the two windings' trip levels


class MeasuredMachine(Struct):
    """What a phase drive measures before its controller starts. Rotor values are referred."""

    Lm: float  # H
    leakage: float  # H, of both windings together
    stator_dead_time: float  # V: the fundamental of the voltage that the inverter loses
    rotor_dead_time: float
    offset_deviation: float  # share of the rated current that the sensors' offsets may still have
    inductances_given: bool  # a controller that does not learn them keeps those that it has


class PhaseControllerKernel(Protocol):
    """A `ControllerKernel` that a phase drive can use."""

    answer: ControllerOutputs

    def step(self, sample: ControllerInputs) -> None:
        """See `ControllerKernel`."""

    def needed(self, interval: Interval) -> Vector:
        """See `ControllerKernel`."""

    def restart(self, acting: Vector) -> None:
        """See `ControllerKernel`."""

    def describe(self, estimate: Estimate) -> None:
        """See `ControllerKernel`."""

    def set_converter(self, converter: Converter) -> None:
        """Take the frame's speed and the limits for the next step."""

    def take_over(self, machine: MeasuredMachine, acting: Vector) -> None:
        """Close the loop at the next step, on a machine whose encoder has just been aligned."""

    def resume(self, sample: ControllerInputs) -> None:
        """Continue from these currents after the pulses were blocked. All estimates are kept."""

    def losses(self) -> tuple[float, float, float]:
        """Return R1, and the dead-time voltages of the stator's and the rotor's inverter."""


class CurrentController(abc.ABC):
    """A current controller for `Drive`.

    Attributes:
        title: Its name in reports.
        solves_papers_problem: It has the paper's uncertainty set (`bounds.*`), dither and constant
            weights, so its gain can be compared with the optimal one.
        learns_inductances: The nameplate inductances need only be approximate.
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
        """Return the controller's own values for diagnostics."""
        return {}

    def assumptions(self, A_true: Matrix | None = None, *, loaded: bool) -> Assessment | None:
        """Check the premises of the theorems that cover the controller, if any do."""
        return None

    def capture(self) -> dict[str, Any] | None:
        """Return the estimates and their format's `version` for JSON, or None if there are none."""
        return None

    def restore(self, checkpoint: dict[str, Any]) -> None:  # noqa: B027 (optional)
        """Start from the result of a `capture`. The drive has checked that the machine matches.

        The paper's controller writes version 1, and the machine controller version 2. Both have
        `parameters`, by name.
        """
