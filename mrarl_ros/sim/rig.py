"""The parameters and the state of the simulated plant, as the kernels of `plant_step` use them."""

from __future__ import annotations

from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.sim.drift import Drift
from mrarl_ros.sim.inverter import ConverterFaults, Grid
from mrarl_ros.sim.sensors import CurrentSensors
from mrarl_ros.sim.windings import Windings

# The columns of `Rig.luck` after the four of the current noise. DROP and LATE are uniformly
# distributed between 0 and 1, and all before them are standard normal.
JITTER, DROP, LATE = range(N_STATES, N_STATES + 3)


class Rig(Struct):
    """The simulated test bench: machine, converters, sensors, and the link to the controller.

    The tables `luck`, `speed_noise`, `recorded_intervals`, `extra_delays`, `queue` and
    `queued_enable` are circular: sample k uses entry k modulo their length.
    """

    # The machine
    ideal: bool  # the linear model is simulated, and otherwise `windings`
    drift: Drift
    A_offset: Matrix  # the linear model has A = A_offset + basis (R1, R2, omega_r)
    basis: Matrix  # a column of A's entries for each parameter
    B: Matrix
    torque_constant: float  # N m/A², 1.5 pole_pairs Lm
    windings: Windings
    pole_pairs: int
    speed_profile: Matrix  # rows of a time and a speed; a single row is a constant speed
    machine_parameters: Vector  # the true values of `signals.MACHINE`, without saturation
    x: Vector  # A, the true currents
    torque: float  # N m
    reactive_power: float  # var that the stator draws from the grid, or NaN

    # The converters
    grid: Grid
    faults: ConverterFaults
    voltage_offset: Vector  # V
    u: Vector  # V, the command that is being applied
    enabled: bool  # the pulse enable that came with `u`
    has_enable: bool  # the pulses can be blocked
    first_driven_axis: int  # 0, or the rotor's first if the stator is on the grid

    # The command queue and the watchdog
    delay_steps: int
    extra_delays: Vector  # samples by which recorded timing delays each command further
    late_commands: float  # probability of one more sample of delay
    queue: Matrix  # the command that takes effect at each sample, or NaN
    queued_enable: Vector  # 1 or 0 with each command
    commanded_at: int  # ns, when the watchdog was last reset
    watchdog: float  # s, or 0 for none
    # With a pulse enable and a heartbeat, a watchdog trip is latched. It is reset by `enable` = 0,
    # or by a command within `unlock_voltage` of the terminal voltage.
    watchdog_latched: bool
    unlock_voltage: float  # V, or 0 for no latch

    # The sampling instants
    h: float  # s, the sample period
    jitter: float  # standard deviation, in periods
    recorded_intervals: Vector  # ns to the next sample; zeros without recorded timing
    k: int  # the number of the present sample
    stamp: int  # ns, its time
    last_sample: int
    last_stamp: int  # ns, with recorded timing
    diverged: bool
    finished: bool

    # The measurements
    current_sensors: CurrentSensors
    noise_std: float  # A
    speed_noise: Vector  # rad/s
    luck: Matrix  # the random draws of each sample
    has_encoder: bool
    echoed: bool  # the applied voltages are reported
    dropped_states: float  # probability that a measurement is lost
    signals: Vector  # the measured currents, and the voltages applied in the last interval
    readings: Vector  # `signals`, and the measured speed or NaN
    visible: bool  # the present measurement reaches the controller

    # A stall, during which no measurement reaches the controller
    stall_start: float  # s
    stall_end: float
    stall_blocks_commands: bool
    stall_pauses_manager: bool  # the controller_manager, which runs the hardware interface
    waiting_command: Vector  # the latest command sent to the paused manager, or NaN
    waiting_enable: bool
    pause_volt_seconds: Vector  # the integral of the applied voltages over the pause
    pause_length: float  # s

    # The reports of the true state
    report_due: bool
    report_slot: int  # the number of the last report period that has had its report
    peak: float  # A, the largest norm of `x` so far
    peak_current: float  # A, the largest magnitude of one winding's current so far
    torque_count: int  # samples since the last report, over which the next four are taken
    torque_low: float
    torque_high: float
    torque_sum: float
    torque_square_sum: float
