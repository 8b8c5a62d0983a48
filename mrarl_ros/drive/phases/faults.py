"""The faults of a phase drive: how each is found, what the drive does, and what to check.

The manual's table is made from `FAULTS`. A message may name a parameter, or the fault's `detail`.
"""

from __future__ import annotations

from typing import NamedTuple

from mrarl_ros.drive.phases import thresholds as t

TRIPS = "Trips: pulses off, contactor open."
STOPS = "Stops in order, and then stays tripped."
WAITS = "The start waits with the pulses off."
WAITS_OR_TRIPS = "The start waits. A connected machine trips."
BLOCKS = "Blocks the pulses until it clears, and then restarts on the fly."
WARNS = "Warns."


class Fault(NamedTuple):
    """One row of the table. `key` and `message` are those of its diagnostic."""

    key: str
    message: str
    test: str
    delay: str
    reaction: str
    check: str


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:g} ms"


_AT_ONCE, _IN_TEST = "None", "In the wiring test"
_BRIDGED = f"{t.MAX_BRIDGED + 1} samples"
_ORDER = "Sensors and leads must be in the order a, b, c, with currents positive into the machine."

# fmt: off
FAULTS = (
    Fault("stator_over_current",
        "over-current: the stator's current reached {detail:.4g} A",
        "A phase or the space vector exceeds `converter.stator_current_limit`.", _AT_ONCE, TRIPS,
        "The depth of a dip, the limit, and the current sensors."),
    Fault("rotor_over_current",
        "over-current: the rotor's current reached {detail:.4g} A",
        "The same with `converter.rotor_current_limit`, in the rotor's own amperes.", _AT_ONCE,
        TRIPS, "The depth of a dip, the limit, and the current sensors."),
    Fault("start_current",
        "a current reached {detail:.2f} times the rated one during the start: a current sensor or "
        "a lead is swapped or inverted, or the contactor closed on sensors that read wrongly",
        f"Either current exceeds {t.START_CURRENT:g} pu before the controller runs.", _AT_ONCE,
        TRIPS, f"{_ORDER} Both sets of voltage sensors must read alike on a closed contactor."),
    Fault("stator_wiring",
        "the stator's currents do not follow the test: a stator current sensor or lead is swapped, "
        "inverted or open. With two inverters, an open rotor lead does that too",
        f"The test current is missing, over {t.MAX_TEST_UNBALANCE:.0%} unbalanced, or does not "
        f"lag by {t.MIN_LAG:g} to {t.MAX_LAG:g} rad. On the grid, i1 / i2 is over "
        f"{t.MAX_RATIO_ERROR:g} off -1.",
        _IN_TEST, TRIPS, _ORDER),
    Fault("rotor_wiring",
        "the rotor's currents do not follow the test: a rotor current sensor or lead is swapped, "
        "inverted or open",
        "The same for the rotor's test current.", _IN_TEST, TRIPS, f"{_ORDER} Check the brushes."),
    Fault("phase_order",
        "stator and rotor have opposite phase orders: two leads of one winding are swapped at the "
        "machine, or two sensors of the other. Or else nameplate.pole_pairs is wrong",
        "What one winding induces in the other turns the wrong way.", _IN_TEST, TRIPS,
        "Swap two of the rotor's leads at the machine, unless the sensors are at fault."),
    Fault("stator_voltage",
        "the open stator's voltage does not follow the test: a stator voltage sensor or lead is "
        "swapped, inverted or open",
        f"The induced voltage is missing, or over {t.MAX_TEST_UNBALANCE:.0%} unbalanced.",
        _IN_TEST, TRIPS,
        "`u_s` must be on the machine's side of the contactor, in the order a, b, c."),
    Fault("turns_ratio",
        "the open stator's voltage is {detail:.2f} times what the nameplate gives: "
        "nameplate.rotor_voltage is wrong, or the scale of u_s or u_dc",
        f"The measured Lm / L2 is outside {t.MIN_COUPLING:g} to {t.MAX_COUPLING:g}. With two "
        f"inverters, the currents' ratio is about {t.MAX_RATIO_ERROR:.0%} off.", _IN_TEST, TRIPS,
        "`u_s` and `u_g` are phase voltages, not line to line."),
    Fault("encoder_dead",
        "the encoder stands still, but the windings show {detail:.4g} rad/s at the shaft",
        f"Under {t.MIN_COHERENCE:.0%} of what one winding induces in the other is at the expected "
        "frequency, and the encoder shows no speed.", _IN_TEST, TRIPS,
        "The encoder's supply and coupling."),
    Fault("encoder_reversed",
        "the encoder counts against the phase order of the machine",
        "The same, and it shows the opposite speed.", _IN_TEST, TRIPS, "Negate `angle`."),
    Fault("pole_pairs",
        "the windings show {detail:.2g} pole pairs, and not nameplate.pole_pairs; or the encoder "
        "slips, or its angle is not in mechanical rad",
        "The same, and it shows another speed.", _IN_TEST, TRIPS,
        "`nameplate.pole_pairs` is half the number of poles."),
    Fault("encoder",
        "the encoder's angle has jumped or drifted against the currents: it is slipping, dead or "
        "reversed, or nameplate.pole_pairs is wrong",
        f"The angle jumps by {t.MAX_ANGLE_JUMP:g} rad, or the currents show that it has drifted by "
        f"{t.MAX_MISALIGNMENT:g} rad.", f"{_BRIDGED}, or {_ms(t.ALIGNMENT_TIME)}", TRIPS,
        "The encoder's coupling and shield. A start at standstill cannot test its direction."),
    Fault("overspeed",
        "overspeed: the shaft reached {detail:.4g} rad/s",
        "The speed exceeds `mechanics.max_speed`.", _AT_ONCE, TRIPS,
        "The load, the limit, and `nameplate.pole_pairs`."),
    Fault("current_sum",
        "a winding's three currents do not add up to zero: a current sensor is dead, stuck or "
        "inverted, or there is an earth fault",
        f"Their sum exceeds {t.MAX_SUM:g} pu plus {t.MAX_SUM_SHARE:.0%} of the current.", _BRIDGED,
        TRIPS, "Each sensor against a current clamp."),
    Fault("current_sensors",
        "the measured currents are implausible for the applied voltages: a current sensor or "
        "the encoder has failed, a phase is lost, or the converter does not switch",
        "The plausibility monitor of the dq drive fails.", "3 samples", TRIPS,
        "Each sensor against a current clamp, the fuses and the brushes."),
    Fault("lost_phase",
        "a winding does not carry the current that is asked of it: a phase is lost",
        f"A current stays {t.MAX_TRACKING_ERROR:g} pu plus {t.MAX_TRACKING_SHARE:.0%} off its "
        "setpoint, or a stator phase on the grid carries none.",
        f"About {_ms(t.TRACKING_TIME)}, or {t.OPEN_PHASE_CYCLES:g} cycles", TRIPS,
        "The fuses, the contactor's poles and the brushes."),
    Fault("current_flowing",
        "{detail:.2f} times the rated current is measured with the pulses off: a sensor has a "
        "large offset, or the rotor's voltage exceeds the DC link",
        f"A current exceeds {t.MAX_OFFSET:g} pu while it is calibrated.", _ms(t.WAITING_TIME),
        WAITS, "The sensors' zero, and the shaft's speed."),
    Fault("stator_live",
        "the stator shows {detail:.2f} times the rated voltage with the pulses off, and it is not "
        "the grid's: the sensors of u_s and u_g do not read alike, or another source feeds it",
        f"It exceeds {t.LIVE_VOLTAGE:g} pu before a start, and differs from the grid's.",
        _ms(t.WAITING_TIME), WAITS, "The order, sign and scale of both sets of voltage sensors."),
    Fault("islanding",
        "the stator's voltage rose to {detail:.2f} times the rated one: the grid, or a phase of "
        "it, is lost",
        f"It exceeds {t.MAX_STATOR_VOLTAGE:g} pu on a closed contactor.", _ms(t.OVERVOLTAGE_TIME),
        TRIPS, "The supply's breaker and fuses."),
    Fault("grid_voltage",
        "the grid's voltage is {detail:.2f} times the rated one: there is no grid, or u_g has the "
        "wrong scale",
        f"The positive sequence is outside {t.MIN_START_VOLTAGE:g} to {t.MAX_START_VOLTAGE:g} pu, "
        f"or once connected outside {t.MIN_GRID_VOLTAGE:g} to {t.MAX_GRID_VOLTAGE:g} pu.",
        _ms(t.GRID_FAULT_TIME), WAITS_OR_TRIPS,
        "The supply. `u_g` is the instantaneous phase voltage, not line to line."),
    Fault("phase_sequence",
        "the grid has the wrong phase sequence, or two of its voltage sensors are swapped",
        "The negative sequence is more than three times the positive one.", _ms(t.WAITING_TIME),
        WAITS, "Swap two of the grid's leads ahead of the sensors."),
    Fault("grid_phase",
        "the grid's voltage is {detail:.0%} unbalanced: a phase is lost, or a voltage sensor is "
        "dead or inverted",
        f"The negative sequence exceeds {t.MAX_UNBALANCE:.0%} of the positive one.",
        _ms(t.GRID_FAULT_TIME), WAITS_OR_TRIPS, "The supply's fuses, and the sensors of `u_g`."),
    Fault("grid_frequency",
        "the grid's frequency is {detail:.1f} Hz, far from nameplate.frequency",
        f"It is off by more than {t.MAX_FREQUENCY_ERROR:.0%}.", _ms(t.GRID_FAULT_TIME),
        WAITS_OR_TRIPS, "The nameplate, and whether the machine feeds an island."),
    Fault("synchronising",
        "the stator's voltage could not be matched to the grid's, and stayed {detail:.0%} off",
        f"The contactor's two sides never agree within {t.MAX_MISMATCH:g} pu, or part by "
        f"{t.MAX_CONTACTOR_VOLTAGE:g} pu while it closes.", f"{t.SYNCHRONISING_TIME:g} s", TRIPS,
        "The voltage sensors, the encoder's coupling, and the DC link."),
    Fault("aligning",
        "the rotor could not take over the magnetising current of the connected stator: check the "
        "current sensors, the rotor's leads, the encoder and nameplate.pole_pairs",
        f"Over {t.MAX_RATIO_ERROR:.0%} of it stays in the stator.", "300 ms", TRIPS,
        "Start once with the contactor open, so that the wiring test can name the cause."),
    Fault("contactor_open",
        "the contactor did not close",
        f"The rotor still sees an inductance above {t.MAX_LEAKAGE:g} pu.", _ms(t.CONTACTOR_TIME),
        TRIPS,
        "The contactor's coil and its interlocks."),
    Fault("contactor_dropped",
        "the contactor has opened, a stator phase is lost, or a voltage sensor has failed",
        f"Its two sides differ by {t.MAX_CONTACTOR_VOLTAGE:g} pu, or its auxiliary contact opens.",
        f"{_ms(t.CONTACTOR_FAULT_TIME)}, or {_ms(t.BOUNCE_TIME)}", TRIPS,
        "The contactor's coil and poles, and the sensors of `u_s` and `u_g`."),
    Fault("contactor_welded",
        "the stator is live though the contactor is commanded open: it is welded or bypassed",
        "The stator has the grid's voltage, or the auxiliary contact stays closed.",
        _ms(t.CONTACTOR_TIME), TRIPS, "Isolate the machine upstream. Its rotor is live too."),
    Fault("slip",
        "too much slip for the DC link: the rotor's voltage is {detail:.2f} times what the link "
        "can give. Bring the shaft nearer to synchronous speed, or raise the link",
        f"The slip times the grid's voltage exceeds {t.MAX_START_SLIP_VOLTAGE:.0%} of the "
        f"inverter's limit, or once connected {t.MAX_SLIP_VOLTAGE:.0%}.", _ms(t.SLIP_TIME),
        WAITS_OR_TRIPS, "The shaft's speed and direction, and the DC link."),
    Fault("dc_low",
        "the DC link is too low, at {detail:.4g} V",
        "It is below `converter.min_dc_voltage`.", _AT_ONCE, BLOCKS, "The link's supply."),
    Fault("dc_high",
        "the DC link is too high, at {detail:.4g} V",
        "It is above `converter.max_dc_voltage`.", _AT_ONCE, TRIPS,
        "Whether the supply or a brake chopper can take the rotor's power."),
    Fault("converter",
        "the converter reports a fault, and the pulses are blocked until it clears",
        "The input `fault` is not zero.", f"None; reported after {_ms(t.CONVERTER_FAULT_TIME)}",
        BLOCKS, "The converter's own fault log."),
    Fault("missing_signal",
        "the signal {signal} is missing, NaN or out of range",
        "A signal that is needed is not a usable number.", "`converter.watchdog`", BLOCKS,
        "That signal's interface."),
    Fault("silence",
        "no valid measurements are arriving, and the pulses are blocked until they return",
        "Measurements are missing, or their stamps stand still.", "`converter.watchdog`", BLOCKS,
        "The link to the drive."),
    Fault("flying_restart",
        "the drive's watchdog blocked the pulses in a stall of {detail:.3g} ms, and control "
        "restarted on the fly",
        "Two measurements are further apart than `converter.watchdog`, or `fault` is brief.",
        _AT_ONCE, WARNS,
        "Real-time priority, and the load of the computer."),
    Fault("timing",
        "the computer does not hold the rate: the mean period is {detail:.2f} times sample_period. "
        "Allow real-time priority, free the computer, or raise sample_period",
        f"The mean interval is off the period by {t.MAX_RATE_ERROR:.0%}.",
        f"About {_ms(t.RATE_TIME)}", STOPS, "Real-time priority, and the manager's `update_rate`."),
    Fault("model",
        "no machine near the measured one explains the currents: the encoder may be slipping, or a "
        "sensor drifting",
        "The model mismatch of the dq drive, outside a dip.", "250 ms", TRIPS,
        "The encoder's coupling, and the scale of the current sensors and of `u_dc`."),
    Fault("numerical",
        "the controller repeatedly gave no usable command",
        "Its command is not finite.", "3 samples", TRIPS, "The weights Q and R, if you set them."),
)
(
    STATOR_OVER_CURRENT, ROTOR_OVER_CURRENT, START_CURRENT, STATOR_WIRING, ROTOR_WIRING,
    PHASE_ORDER, STATOR_VOLTAGE, TURNS_RATIO, ENCODER_DEAD, ENCODER_REVERSED, POLE_PAIRS, ENCODER,
    OVERSPEED, CURRENT_SUM, CURRENT_SENSORS, LOST_PHASE, CURRENT_FLOWING, STATOR_LIVE, ISLANDING,
    GRID_VOLTAGE, PHASE_SEQUENCE, GRID_PHASE, GRID_FREQUENCY, SYNCHRONISING, ALIGNING,
    CONTACTOR_OPEN, CONTACTOR_DROPPED, CONTACTOR_WELDED, SLIP, DC_LOW, DC_HIGH, CONVERTER,
    MISSING_SIGNAL, SILENCE, FLYING_RESTART, TIMING, MODEL, NUMERICAL,
) = range(len(FAULTS))
# fmt: on
NO_FAULT = -1
