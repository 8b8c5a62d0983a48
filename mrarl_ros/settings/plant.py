"""The parameters of `dfim_plant`."""

from math import tau

from mrarl_ros.settings.common import WAIT_FOR, machine
from mrarl_ros.settings.parameter import Parameter as P

# fmt: off
# Changing any of these from its default selects the non-ideal machine model.
NONIDEAL = [
    P("motor.saturation", 0.0, "", "The magnetising current is 1 + this·(flux / rated)⁶ times the "
      "linear one.", least=0, most=10),
    P("profile.times", [0.0], "s", "Corners of a speed profile, rising.", least=0),
    P("profile.omega_r", [0.0], "rad/s", "The speed at each, with straight lines between. With "
      "two or more, it replaces motor.omega_r."),
    P("inverter.dead_time", 0.0, "V", "Voltage error of each phase, against its current. It is "
      "not reported.", least=0),
    P("hardware.enable", False, "", "The drive has a pulse `enable`, and its watchdog blocks the "
      "pulses. It follows the controller's unless it is set."),
    P("sensors.offset", [0.0] * 4, "A", "Offsets, fixed in each winding's own frame: α and β of "
      "the stator, then of the rotor.", lengths=(4,)),
    P("sensors.offset_drift", [0.0] * 4, "A/s", "Rate at which each of sensors.offset changes.",
      lengths=(4,)),
    P("sensors.phase_gain", [1.0] * 6, "", "Gain of each phase's current sensor: a, b and c of the "
      "stator, then of the rotor.", lengths=(6,), above=0),
    P("sensors.resolution", 0.0, "A", "Each phase's reading, noise included, is rounded to a "
      "multiple of this. 0 does not round.", least=0),
    P("sensors.rotor_angle", 0.0, "rad", "The rotor's true currents and voltages are the drive's, "
      "rotated by this.", least=-tau, most=tau),
    P("sensors.rotor_gain", 1.0, "", "The rotor's measured current over its true one.", above=0),
    P("sensors.speed_noise", 0.0, "rad/s", "Noise of the measured speed.", least=0),
    P("timing", "", "", "Intervals and delays as `measured` on a real controller_manager, or from "
      "a CSV file of `interval_us,command_age`. They are scaled to the period."),
    P("faults.sensor", "none", "", "What the sensors of faults.sensor_axes read.",
      choices=("none", "zero", "frozen", "clipped", "noise", "nan", "spike")),
    P("faults.sensor_matrix", [1.0] * 4, "", "Multiplies the measured currents: four gains, or a "
      "matrix by rows, for any sign and order.", lengths=(4, 16)),
    P("faults.speed_gain", 1.0, "", "Factor on the measured speed, or on the encoder's motion: -1 "
      "is a reversed encoder, 0 a dead one, and 0.95 one that slips."),
    P("faults.reported_voltage_gain", [1.0], "", "Factor on the reported voltages, or on each. "
      "The true ones stay.", lengths=(1, 4)),
    P("faults.voltage_gain", [1.0], "", "Factor on the voltages, or on each. The reported voltages "
      "do not show it.", lengths=(1, 4)),
    P("faults.voltage_angle", [0.0, 0.0], "rad", "The true voltages of stator and rotor are the "
      "commands, rotated by this. The reported voltages do not show it.",
      lengths=(2,), least=-tau, most=tau),
    P("faults.reversed_rotor", False, "", "Two of the rotor's leads are swapped."),
    P("faults.stall_length", 0.0, "s", "No measurement is sent for this long.", least=0),
]

_WIRING = ("What its three channels read, such as `a c b` for a swap, `-a b c` for an inverted "
           "sensor, or `a 0 c` for a dead one.")
_LEADS = ("a b c", "a c b", "b a c", "c b a", "b c a", "c a b")

# These have an effect only with hardware.phases.
TERMINALS = [
    P("motor.turns_ratio", 1.0, "", "Phases: the stator's turns over the rotor's. motor.* and the "
      "current sensors' errors are referred to the stator with it.", least=0.01, most=100),
    P("converter.dc_voltage", 650.0, "V", "Phases: the DC link.", above=0),
    P("converter.dead_time", 0.0, "s", "Phases: the dead time of each leg, which switches on and "
      "off once in a period. inverter.dead_time is added to its voltage error.", least=0),
    P("converter.watchdog", 5e-4, "s", "Phases: the pulses are blocked after this long with no "
      "command, but no sooner than after 2.5 periods.", least=0),
    P("contactor.closing_time", 0.03, "s", "Phases: from the command until the contacts close.",
      least=0),
    P("contactor.opening_time", 0.02, "s", "Phases: from the command until they part. Each phase "
      "then conducts until its current passes zero.", least=0),
    P("contactor.closed", False, "", "Phases: the stator is on the grid at the start."),
    P("contactor.auxiliary_contact", True, "", "Phases: the drive reports `breaker_closed`."),
    P("grid.resistance", 0.0, "ohm", "Phases: of the line, in each phase.", least=0),
    P("grid.inductance", 0.0, "H", "Phases: of the line, in each phase.", least=0),
    P("grid.phase", 0.0, "rad", "Phases: the grid's phase angle at the start."),
    P("grid.unbalance", 0.0, "", "Phases: the negative sequence, over the positive one.",
      least=0, most=1),
    P("grid.fifth", 0.0, "", "Phases: the fifth harmonic, over the fundamental.", least=0, most=1),
    P("grid.seventh", 0.0, "", "Phases: the seventh harmonic.", least=0, most=1),
    P("grid.distortion_time", 0.0, "s", "Phases: when the unbalance and the harmonics begin.",
      least=0),
    P("grid.distortion_length", 0.0, "s", "Phases: how long they last. 0 is to the end.", least=0),
    P("mechanics.inertia", 0.0, "kg m²", "Phases: of the shaft and its load, which start at "
      "motor.omega_r. With 0, a prime mover imposes the speed.", least=0),
    P("mechanics.friction", 0.0, "N m s", "Phases: viscous friction.", least=0),
    P("load.times", [0.0], "s", "Phases: when each load torque begins, rising.", least=0),
    P("load.torque", [0.0], "N m", "Phases: the load at each time. It opposes a positive torque."),
    P("encoder.counts", 0, "", "Phases: counts in a revolution. 0 does not round.", least=0),
    P("encoder.offset", 0.0, "rad", "Phases: the mechanical angle that the encoder reads when the "
      "windings are aligned."),
    P("sensors.phase_offset", [0.0] * 6, "A", "Phases: offset of each current sensor: a, b and c "
      "of the stator, then of the rotor.", lengths=(6,)),
    P("sensors.third_current", True, "", "Phases: the current of phase c is measured."),
    P("sensors.voltage_gain", [1.0] * 6, "", "Phases: gain of each voltage sensor: a, b and c of "
      "the stator, then of the grid.", lengths=(6,), above=0),
    P("sensors.voltage_offset", [0.0] * 6, "V", "Phases: their offsets.", lengths=(6,)),
    P("sensors.voltage_noise", 0.0, "V", "Phases: noise of each voltage sensor, and of the DC "
      "link's.", least=0),
    P("faults.length", 0.0, "s", "Phases: how long the faults last from faults.start. 0 is to the "
      "end.", least=0),
    P("faults.stator_current_sensors", "a b c", "", f"Phases: {_WIRING}"),
    P("faults.rotor_current_sensors", "a b c", "", "Phases: the same for the rotor's currents."),
    P("faults.stator_voltage_sensors", "a b c", "", "Phases: the same for the stator's voltages."),
    P("faults.grid_voltage_sensors", "a b c", "", "Phases: the same for the grid's voltages."),
    P("faults.stator_leads", "a b c", "", "Phases: the stator's terminals to which the leads a, b "
      "and c go, for the whole run. The sensors are on the leads.", choices=_LEADS),
    P("faults.rotor_leads", "a b c", "", "Phases: the same for the rotor.", choices=_LEADS),
    P("faults.lost_phase", "none", "", "Phases: phase a is interrupted before the grid's voltage "
      "sensors, or between a winding and what feeds it.",
      choices=("none", "grid", "stator", "rotor")),
    P("faults.grid", "none", "", "Phases: a breaker upstream is open, or the phase sequence is "
      "reversed.", choices=("none", "disconnected", "reversed")),
    P("faults.contactor", "none", "", "Phases: once closed it does not open, or it drops out and "
      "does not close.", choices=("none", "welded", "open")),
    P("faults.dc_voltage", 1.0, "", "Phases: the DC link moves to this multiple within 20 ms.",
      least=0, most=10),
    P("faults.converter", False, "", "Phases: the converter blocks its pulses and sets `fault`."),
    P("faults.stall_period", 0.0, "s", "Phases: the stall repeats this often. 0 is once.", least=0),
    P("faults.burst", 0, "", "Phases: after a stall the controller runs this many extra cycles in "
      "quick succession, on the same measurement.", least=0, most=100),
]

TABLE = [
    *machine("True, initial", 0.036, 0.038, tau * 62),
    P("initial_state", [0.0] * 4, "A", "Currents at the start.", lengths=(4,),
      least=-1e5, most=1e5),
    P("drift.heating", 0.0, "K", "Rise of the windings' temperature from 20 °C.", least=0),
    P("drift.heating_time", 10.0, "s", "Centre of the heating's sigmoid."),
    P("drift.heating_scale", 1.5, "s", "Its time scale; the change takes about ten times this.",
      above=0),
    P("drift.resistance_law", "paper", "", "R + 4.041e-3·ΔT as in the paper, or copper's "
      "R·(1 + 4.041e-3·ΔT).", choices=("paper", "copper")),
    P("drift.speed_change", 0.0, "rad/s", "Change of the rotor's speed."),
    P("drift.speed_time", 5.0, "s", "Centre of the speed's sigmoid."),
    P("drift.speed_scale", 0.3, "s", "Its time scale.", above=0),
    P("noise_std", 0.0, "A", "Noise added to each measured current.", least=0),
    P("seed", 0, "", "Seed of the noise and the faults.", least=0, most=2**53),
    P("faults.late_commands", 0.0, "", "Share of commands that act one sample late.",
      least=0, most=1),
    P("faults.dropped_states", 0.0, "", "Share of measurements that are lost.", least=0, most=1),
    P("faults.jitter", 0.0, "", "Standard deviation of the sampling instants, as a share of the "
      "period.", least=0, most=0.45),
    P("faults.voltage_offset", [0.0] * 4, "V", "Added to the voltages, and not reported.",
      lengths=(4,)),
    P("faults.leakage", 1.0, "", "Factor on the leakage inductances L1 - Lm and L2 - Lm.", above=0),
    *NONIDEAL,
    P("faults.start", 0.0, "s", "When the faults of sensors, gains and leads begin.", least=0),
    P("faults.sensor_axes", "i1u i1v i2u i2v", "", "With spaces between them: currents, phases "
      "(i1a to i2c), applied voltages or omega_r. With hardware.phases: any of its measurements."),
    P("faults.sensor_clip", 100.0, "A", "The largest reading of a `clipped` sensor.", least=0),
    P("faults.sensor_noise", 0.05, "A", "Standard deviation of a `noise` sensor, which has no "
      "signal.", least=0),
    P("faults.sensor_spike", 1e4, "", "What a `spike` sensor reads for one sample, in its unit."),
    P("faults.stall_time", 5.0, "s", "When the stall begins.", least=0),
    P("faults.stall_blocks", "both", "", "both: the manager is paused, and resumes with the latest "
      "command. controller: no command is sent either. states: only the measurements are lost.",
      choices=("both", "controller", "states")),
    P("inverter.dead_band", 0.5, "A", "The current over which the dead time's edge is rounded.",
      above=0),
    P("hardware.heartbeat", False, "", "The drive counts its cycles, and ignores a command whose "
      "count it did not send recently."),
    P("sensors.speed", True, "", "The drive measures the speed."),
    P("sensors.echo", True, "", "The drive reports the voltages that it applied."),
    P("voltage_limit", 400.0, "V", "The DC link over √3, against which the diodes conduct. It "
      "follows the controller's unless it is set.", above=0),
    P("grid.voltage", 1.0, "", "The grid's voltage, over omega_0·rated_flux.", least=0, most=2),
    P("grid.frequency", 1.0, "", "The grid's frequency, over omega_0. The frame follows it.",
      least=0.5, most=2),
    P("grid.dip", 0.0, "", "Share of the voltage that is lost in a dip.", least=0, most=1),
    P("grid.dip_time", 10.0, "s", "When the dip begins.", least=0),
    P("grid.dip_length", 0.15, "s", "How long the dip lasts.", least=0),
    P("grid.magnetised", "rotor", "", "The winding that magnetises the machine at the start. "
      "With stator, the rotor's pulses are off.", choices=("rotor", "stator")),
    P("hardware.phases", False, "", "The plant takes duty ratios and gives phase signals, as a "
      "controller with a nameplate needs. It follows the controller's unless it is set."),
    *TERMINALS,
    P("stop_at", 0.0, "s", "With no ROS, request a ramp-down at this time. 0 is never.",
      least=0),
    P("watchdog", 0.1, "s", "After this long with no command the drive applies zero volts, or "
      "with hardware.enable blocks its pulses. With hardware.phases it opens the contactor. 0 "
      "turns it off.", least=0),
    P("duration", 20.0, "s", "Simulated time.", above=0, most=2e9),
    P("mode", "lockstep", "", "Wait for each command, or never wait.",
      choices=("lockstep", "realtime")),
    P("speed", 0.0, "", "Simulated seconds per second. 0 is as fast as possible, which in "
      "realtime is 1.", least=0),
    WAIT_FOR,
]
# fmt: on
