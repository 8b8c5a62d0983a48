"""The state of a drive, apart from its controller: all that is kept between samples."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import ControllerInputs, Estimate
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import N_INPUTS, N_STATES
from mrarl_ros.drive import diagnostics, protection, setpoint_checks, thresholds
from mrarl_ros.drive.clock import SampleClock
from mrarl_ros.drive.command_history import CommandHistory
from mrarl_ros.drive.diagnostics import DiagnosticLog
from mrarl_ros.drive.extremes import Extremes
from mrarl_ros.drive.protection import Protection
from mrarl_ros.drive.reference import Reference
from mrarl_ros.drive.scale import ScaleMonitor
from mrarl_ros.drive.sensors import PlausibilityMonitor
from mrarl_ros.drive.speed import SpeedMonitor
from mrarl_ros.drive.timing import TimingMonitor
from mrarl_ros.drive.voltages import VoltageMonitor

_MIN_RATED_SPEED = 100.0  # rad/s: the per-unit base of speed where the frame is slow or stationary


class Counts(Struct):
    """Event counters. Their names are the keys of `Drive.figures`."""

    samples: int  # valid measurements
    invalid_states: int  # measurements with a needed signal that is missing or out of range
    repeated_stamps: int
    backward_stamps: int
    gaps: int  # intervals that were not one period long
    bad_echoes: int  # applied voltages that were rejected
    unechoed: int  # measurements without applied voltages
    late_commands: int
    saturated: int  # commands at the voltage limit
    faults: int  # numerical faults, and samples in which the critic had no new gain
    doubted_states: int  # suspect measurements, which were withheld from the controller


class Core(Struct):
    """The parts of a drive, and its outputs for the last measurement."""

    clock: SampleClock
    commands: CommandHistory
    timing: TimingMonitor
    voltages: VoltageMonitor
    speed: SpeedMonitor
    current_sensors: PlausibilityMonitor
    scale: ScaleMonitor
    protection: Protection
    reference: Reference
    extremes: Extremes
    diagnostics: DiagnosticLog
    counts: Counts
    inputs: ControllerInputs  # the controller's inputs; `passive` says that the drive only observes
    estimate: Estimate

    pole_pairs: int
    max_applied_voltage: float  # V; a larger reading is a sensor fault
    max_grid_voltage: float  # V, the same for the grid's
    needs_speed: bool  # whether a measurement without the speed is invalid
    monitoring: bool  # whether the plausibility monitors run

    applied_rejected: bool  # in this sample, so the command replaces the applied voltage
    grid_rejected: bool  # in this sample, so the last accepted grid voltage replaces the reading
    since_gap: float  # s since the last long gap in the measurements
    control_error: float  # A, at the controller's last sample
    numerical_faults: float  # a fault counter
    withheld_time: float  # s of measurements that were withheld since the controller last ran
    revalidation_time: (
        float  # s of fault-free operation that are still needed before the estimate is saved
    )
    report_number: int  # the last stamp, in report periods

    command: Vector  # V
    enable: bool  # False blocks the pulses
    setpoint: Vector  # A: the current reference, after ramps and limits

    def __init__(self, design: Design, *, observing: bool) -> None:
        """Start with the pulses off, waiting for the first measurement."""
        values, (by_currents, schedule) = design.values, setpoint_checks.parse_schedule(design)
        rated_speed = max(abs(design.motor.omega_0), _MIN_RATED_SPEED)
        rated_voltage = rated_speed * values["motor.rated_flux"] or design.rated_voltage
        self.clock, self.commands = SampleClock(design.h), CommandHistory(values["delay_steps"])
        self.timing = TimingMonitor(last_interval=1)
        self.voltages = VoltageMonitor(design, rated_voltage)
        self.speed = SpeedMonitor(
            rated_speed=rated_speed, frame_speed=design.motor.omega_0, speed=math.nan
        )
        self.current_sensors, self.scale = PlausibilityMonitor(design), ScaleMonitor(design)
        self.protection = Protection(values, observing=observing)
        self.reference = Reference(design, schedule, by_currents=by_currents)
        self.extremes, self.diagnostics, self.counts = Extremes(), DiagnosticLog(), Counts()
        self.inputs, self.estimate = ControllerInputs(), Estimate()
        self.inputs.passive = observing
        self.monitoring = design.motor.model == "physical"  # the printed model is not a machine
        self.pole_pairs = design.motor.pole_pairs
        largest = max(values["voltage_limit"], design.grid * design.rated_voltage)
        self.max_applied_voltage = absurd = thresholds.ABSURD_VOLTAGE * largest
        highest_grid = thresholds.MAX_GRID_VOLTAGE * self.scale.grid_voltage
        self.max_grid_voltage = highest_grid if highest_grid and not observing else absurd
        self.since_gap, self.report_number = math.inf, -1
        self.command, self.setpoint = np.zeros(N_INPUTS), np.zeros(N_STATES)


@kernel
def note(core: Core, kind: int, present: bool) -> None:
    """Note whether a diagnostic's condition is present in this sample. This never ends control."""
    note_with_detail(core, kind, present, 0.0)


@kernel
def note_with_detail(core: Core, kind: int, present: bool, detail: float) -> None:
    """`note`, for a diagnostic whose message has a figure."""
    diagnostics.update(core.diagnostics, core.clock.time, kind, present, detail)


@kernel
def reject_applied_voltages(core: Core) -> None:
    """Note that this sample's applied voltages have failed a check."""
    core.applied_rejected = True
    core.counts.bad_echoes += 1
    note(core, diagnostics.APPLIED_REJECTED, True)


@kernel
def trip(core: Core, fault: int) -> None:
    """End control for a fault. A drive that only observes notes an over-current, and goes on."""
    core.revalidation_time = thresholds.REVALIDATION_TIME
    if not core.inputs.passive:
        protection.trip(core.protection, fault, core.clock.time)
    elif fault == protection.OVER_CURRENT:
        note_with_detail(core, diagnostics.TRIP, True, float(fault))
