"""The parameters and the state of the plant at its terminals, as its kernels use them."""

from __future__ import annotations

from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.phase_signals import PHASE_COMMANDS, ROTOR_CURRENTS, STATOR_CURRENTS
from mrarl_ros.sim.phases.sensors import TerminalSensors
from mrarl_ros.sim.phases.shaft import LoadedShaft
from mrarl_ros.sim.phases.switching import Leads, MainContactor
from mrarl_ros.sim.rig import Rig

# The true values at each sample. Currents are in each winding's own amperes.
TERMINAL_TRUTH = (
    *STATOR_CURRENTS,
    *ROTOR_CURRENTS,
    "stator_current",  # A, the magnitude of the space vector
    "rotor_current",
    "torque",  # N m
    "active_power",  # W that the stator draws
    "reactive_power",  # var
    "speed",  # mechanical rad/s
    "stator_voltage",  # V, the magnitude of the space vector
    "u_dc",  # V
    "load_torque",  # N m
    "contactor_closed",  # 1 or 0, like the rest
    "pulses_blocked",  # over the last interval
    "grid_distorted",
    "grid_dip",
)
# What a simulation records at each sample: the truth, and what the drive is doing.
TERMINAL_SAMPLE = (
    *TERMINAL_TRUTH,
    *PHASE_COMMANDS,  # the answer to this sample
    "stage",  # an index into `drive.phases.sequence.STAGES`
    "speed_setpoint",  # rad/s while the drive controls the speed, and otherwise NaN
)


class TerminalFaults(Struct):
    """The faults of the power circuit and the encoder, and when those of the sensors apply."""

    start: float  # s
    length: float  # s, or 0 for no end
    grid_disconnected: bool
    grid_reversed: bool
    grid_phase_lost: bool
    stator_phase_lost: bool
    rotor_phase_lost: bool
    contactor_welded: bool
    contactor_open: bool
    dc_voltage: float  # factor
    converter: bool
    speed_gain: float  # factor on the encoder's motion

    stall_time: float  # s
    stall_length: float
    stall_period: float  # or 0 for a single stall
    burst: int  # extra cycles of the controller after a stall


class PhaseRig(Struct):
    """What lies between the machine of a `Rig` and a controller that works with phases."""

    rig: Rig  # the machine, the grid's source, the sampling instants and the reports
    shaft: LoadedShaft
    contactor: MainContactor
    stator_leads: Leads
    rotor_leads: Leads
    sensors: TerminalSensors
    faults: TerminalFaults

    grid_angle: float  # rad, of the source's positive sequence
    line_resistance: float  # Ω
    referral: float  # the turns ratio by which reports refer the rotor, over the true one

    # The converters
    dc_voltage: float  # V, without a fault
    dead_time_share: float  # the dead time over the PWM period
    device_voltage: float  # V, that each leg loses whatever the DC link's voltage
    pulse_watchdog: float  # s
    queue: Matrix  # the command that takes effect at sample k modulo its length
    queued: Vector  # 1 where the queue holds a command
    command: Vector  # the row of PHASE_COMMANDS that is being applied
    timed_out: bool  # the watchdog has blocked the pulses, and no command has taken effect since

    # The present sample
    currents: Vector  # A, referred: α and β of each winding in its own frame
    true_signals: Vector  # what perfect sensors would read
    readings: Vector  # a row of PHASE_MEASUREMENTS
    truth: Vector  # a row of TERMINAL_TRUTH
