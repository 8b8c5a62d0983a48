"""All that a drive keeps from one sample to the next, apart from its controller."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import ControllerInputs, Estimate
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import N_INPUTS, N_STATES
from mrarl_ros.drive import findings, protection, requests, thresholds
from mrarl_ros.drive.clock import Clock
from mrarl_ros.drive.echo import Echo
from mrarl_ros.drive.findings import Log
from mrarl_ros.drive.protection import Protection
from mrarl_ros.drive.reference import Reference
from mrarl_ros.drive.rows import Tracker
from mrarl_ros.drive.scale import ScaleMonitor
from mrarl_ros.drive.sensors import PlausibilityMonitor
from mrarl_ros.drive.speed import SpeedMonitor
from mrarl_ros.drive.timing import TimingMonitor
from mrarl_ros.drive.voltages import VoltageMonitor

_LEAST_RATED_SPEED = 100.0  # rad/s; a frame that stands still gives no scale for speeds and volts


class Counts(Struct):
    """How often each thing has happened."""

    samples: int
    invalid_states: int
    repeated_stamps: int
    backward_stamps: int
    gaps: int
    bad_echoes: int
    unechoed: int
    late_commands: int
    saturated: int
    faults: int
    doubted_states: int


class Core(Struct):
    """The parts of a drive, and its outputs for the last measurement."""

    clock: Clock
    echo: Echo
    timing: TimingMonitor
    voltages: VoltageMonitor
    speed: SpeedMonitor
    current_sensors: PlausibilityMonitor
    scale: ScaleMonitor
    protection: Protection
    reference: Reference
    tracker: Tracker
    log: Log
    counts: Counts
    sample: ControllerInputs  # the controller's inputs; `passive` says that the drive only observes
    estimate: Estimate

    pole_pairs: int
    echo_limit: float  # V; a larger applied voltage is a sensor's fault
    grid_limit: float  # V, the same for the grid's
    needs_speed: bool  # whether a measurement without the speed is invalid
    watching: bool  # whether the plausibility monitors run

    echo_rejected: bool  # in this sample, so that the command stands in for the applied voltage
    grid_rejected: bool  # in this sample, so that the grid's last voltage stands in
    since_gap: float  # s since the last long gap in the measurements
    control_error: float  # A, at the controller's last sample
    numerical_faults: float  # a fault counter
    skipped: float  # s of measurements that were withheld from the controller
    tainted: float  # s of fault-free operation that are still needed before the estimate is saved

    command: Vector
    enable: bool
    setpoint: Vector

    def __init__(self, design: Design, *, observing: bool) -> None:
        """Start with the pulses off, waiting for the first measurement."""
        values, (by_currents, schedule) = design.values, requests.schedule(design)
        rated_speed = max(abs(design.motor.omega_0), _LEAST_RATED_SPEED)
        rated_voltage = rated_speed * values["motor.rated_flux"] or design.volts
        self.clock, self.echo = Clock(design.h), Echo(values["delay_steps"])
        self.timing = TimingMonitor(last_interval=1)
        self.voltages = VoltageMonitor(design, rated_voltage)
        self.speed = SpeedMonitor(
            rated_speed=rated_speed, frame_speed=design.motor.omega_0, speed=math.nan
        )
        self.current_sensors, self.scale = PlausibilityMonitor(design), ScaleMonitor(design)
        self.protection = Protection(values, observing=observing)
        self.reference = Reference(design, schedule, by_currents=by_currents)
        self.tracker, self.log, self.counts = Tracker(), Log(), Counts()
        self.sample, self.estimate = ControllerInputs(), Estimate()
        self.sample.passive = observing
        self.watching = design.motor.model == "physical"  # the printed matrix is no machine's
        self.pole_pairs = design.motor.pole_pairs
        largest = max(values["voltage_limit"], design.grid * design.volts)
        self.echo_limit = thresholds.ABSURD_VOLTAGE * largest
        highest_grid = thresholds.MAX_GRID_VOLTAGE * self.scale.grid_voltage
        self.grid_limit = highest_grid if highest_grid and not observing else self.echo_limit
        self.since_gap = math.inf
        self.command, self.setpoint = np.zeros(N_INPUTS), np.zeros(N_STATES)


@kernel
def note(core: Core, kind: int, shows: bool) -> None:
    """Note whether this sample shows a diagnostic that has no figure."""
    findings.note(core.log, core.clock.time, kind, shows, 0.0)


@kernel
def reject_echo(core: Core) -> None:
    """Note that this sample's applied voltages have failed a check."""
    core.echo_rejected = True
    core.counts.bad_echoes += 1
    note(core, findings.ECHO, True)


@kernel
def trip(core: Core, fault: int) -> None:
    """End control for a fault. A drive that only observes notes an over-current, and goes on."""
    core.tainted = thresholds.REVALIDATION_TIME
    if not core.sample.passive:
        protection.trip(core.protection, fault, core.clock.time)
    elif fault == protection.OVER_CURRENT:
        findings.note(core.log, core.clock.time, findings.TRIP, True, float(fault))
