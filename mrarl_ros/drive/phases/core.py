"""The state of a phase drive, apart from its controller: all that is kept between samples."""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.control.interface import Converter, MeasuredMachine
from mrarl_ros.dfim.design import Design, Values
from mrarl_ros.dfim.phase_signals import AT_ENABLE, N_PHASE_COMMANDS, N_PHASES, SETPOINT_MODES
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.drive import sensor_thresholds
from mrarl_ros.drive.core import Core
from mrarl_ros.drive.phases import fault_log, sequence, thresholds
from mrarl_ros.drive.phases.bases import Bases
from mrarl_ros.drive.phases.encoder import Encoder
from mrarl_ros.drive.phases.fault_log import FaultLog
from mrarl_ros.drive.phases.frame import Frame
from mrarl_ros.drive.phases.grid_distortion import GridDistortion
from mrarl_ros.drive.phases.modulator import ZERO_VOLTAGE, Modulator, voltage_limit
from mrarl_ros.drive.phases.pll import Pll
from mrarl_ros.drive.phases.sequence import Sequence
from mrarl_ros.drive.phases.setpoint import UserSetpoint
from mrarl_ros.drive.phases.start_state import StartState
from mrarl_ros.drive.phases.terminals import Terminals
from mrarl_ros.drive.reference import MAX_CURRENT_SHARE
from mrarl_ros.drive.thresholds import REVALIDATION_TIME

# The dq parts take their setpoint from `UserSetpoint`, which has the schedule and the soft start.
_NO_SCHEDULE = {
    "soft_start": 0.0,
    "reference.times": [0.0],
    "reference.currents": [0.0] * N_STATES,
    **{f"reference.{name}": [0.0] for name in (*SETPOINT_MODES, "flux", "reactive_power")},
}


class Limits(Struct):
    """The user's limits, with their defaults. Currents are in each winding's own amperes."""

    stator_current: float
    rotor_current: float
    voltage: float  # V, referred, whatever the DC link gives
    speed: float  # mechanical rad/s
    min_dc_voltage: float  # V; these two are 0 if they follow from `start_dc_voltage`
    max_dc_voltage: float
    start_dc_voltage: float  # V, the highest at which a start began; 0 before the first

    def __init__(self, values: Values, bases: Bases) -> None:
        """Take the parameters of `mrarl_controller`."""
        trip, synchronous = values["current_limit"], bases.speed / bases.pole_pairs
        self.stator_current = values["converter.stator_current_limit"] or trip
        self.rotor_current = values["converter.rotor_current_limit"] or trip * bases.turns_ratio
        self.voltage = values["voltage_limit"]
        self.speed = values["mechanics.max_speed"] or thresholds.MAX_SPEED * synchronous
        self.min_dc_voltage = values["converter.min_dc_voltage"]
        self.max_dc_voltage = values["converter.max_dc_voltage"]


class Monitors(Struct):
    """The timers and filters of the checks. A timer is the s for which its condition has held."""

    missed: int  # periods since the last valid measurement
    blocked_time: float  # s for which the pulses have been blocked
    since_block: float  # s
    rate_error: float  # the mean interval over the period, less 1
    bad_sums: int  # samples in a row
    fault_time: float  # of the converter's `fault`
    dc_low: bool
    grid_time: float
    grid_fault: int  # what that timer runs for
    grid_detail: float
    overvoltage_time: float
    slip_time: float
    contactor_time: float
    contact_time: float
    live_time: float
    last_v1: complex  # V, the last accepted stator voltage

    stator_error: float  # A: the mean distance of each winding's current from its setpoint
    rotor_error: float
    zero_time: Vector  # s for which each of the stator's phases has carried no current
    zero_charge: Vector  # A s that the other two have carried meanwhile
    induced: complex  # V: what the measured rotor current would induce in the stator
    shown: complex  # V: what the stator's voltage and current show to be induced
    # The stator's row of the model, which follows the controller's slowly
    R1: float
    L1: float
    mutual: complex  # H, with the rotor's learned angle
    flux: float  # Wb, at which that was last taken over whole
    since_flux_move: float  # s

    def __init__(self) -> None:
        """Start with no condition."""
        self.zero_time = self.zero_charge = np.zeros(N_PHASES)
        self.since_block = math.inf


class PhaseCore(Struct):
    """The parts of a phase drive, and its outputs for the last measurement."""

    bases: Bases
    limits: Limits
    terminals: Terminals
    pll: Pll
    encoder: Encoder
    frame: Frame
    monitors: Monitors
    faults: FaultLog
    sequence: Sequence
    start: StartState
    machine: MeasuredMachine
    setpoint: UserSetpoint
    distortion: GridDistortion
    converter: Converter
    core: Core  # the parts that work in the dq frame: clock, reference, monitors and reports
    stator: Modulator
    rotor: Modulator

    controlling: bool  # the controller has taken over
    blocked: bool  # its pulses are, or were, blocked, so it needs a flying restart
    unknown_intervals: int  # still to come, over which the applied voltage is not the command
    restart_samples: int  # still to come, before the first command of a flying restart has acted
    flying_restarts: int
    restart_limit: float  # pu of torque and of reactive power; it rises after a flying restart
    command: Vector  # a row of `PHASE_COMMANDS`

    def __init__(self, values: Values, mode: int, schedule: Matrix) -> None:
        """Start with the pulses off and the contactor open, waiting for the first measurement."""
        self.bases = bases = Bases(values)
        self.limits = limits = Limits(values, bases)
        self.terminals, self.pll, self.encoder = Terminals(), Pll(), Encoder()
        self.frame, self.monitors, self.faults = Frame(), Monitors(), FaultLog()
        self.sequence, self.start = Sequence(grid=bases.grid), StartState()
        self.machine, self.distortion = MeasuredMachine(), GridDistortion(bases)
        self.setpoint = UserSetpoint(values, bases, mode, schedule)
        self.stator = Modulator(1.0, bases.delay_steps)
        self.rotor = Modulator(bases.turns_ratio, bases.delay_steps)
        self.command = np.where(np.arange(N_PHASE_COMMANDS) < AT_ENABLE, ZERO_VOLTAGE, 0.0)

        rotor_limit = limits.rotor_current / bases.turns_ratio
        lower = min(limits.stator_current, rotor_limit)
        self.converter = Converter(current_limit=lower)
        dq_values = values | _NO_SCHEDULE | {"current_limit": lower}
        self.core = core = Core(Design(dq_values), observing=False)
        core.reference.max_current = MAX_CURRENT_SHARE * limits.stator_current
        core.reference.rotor_current_ratio = rotor_limit / limits.stator_current
        core.diagnostics.filter_gain = bases.h / thresholds.WARNING_TIME
        core.scale.since_check = -math.inf  # no nameplate inductance is there to check against
        core.current_sensors.blanking = bases.delay_steps + sensor_thresholds.GRID_BLANKING


@kernel
def voltage_limits(p: PhaseCore) -> tuple[float, float]:
    """Return the most that the controller may ask of the stator's and of the rotor's inverter."""
    dc_voltage, most = p.terminals.dc_voltage, p.limits.voltage
    stator, rotor = voltage_limit(p.stator, dc_voltage), voltage_limit(p.rotor, dc_voltage)
    return min(stator, most), min(rotor, most)


@kernel
def note(p: PhaseCore, fault: int, detail: float) -> None:
    """Raise a diagnostic. This never ends control."""
    fault_log.note(p.faults, p.core.clock.time, fault, detail)


@kernel
def trip(p: PhaseCore, fault: int, detail: float) -> None:
    """Latch a fault, block the pulses and open the contactor."""
    fault_log.latch(p.faults, p.core.clock.time, fault, detail)
    p.core.revalidation_time = REVALIDATION_TIME
    sequence.handle(p.sequence, sequence.TRIP)
