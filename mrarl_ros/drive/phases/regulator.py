"""The PI that regulates the rotor's current on the grid, while the controller does not run.

The inductance that it acts on falls tenfold or more when the contacts close, at an instant that is
not known. So from the command to close until the contactor has opened again, its gain is one that
is stable on the leakage alone.
"""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.dfim.rated import COUPLING
from mrarl_ros.dfim.space_vectors import limited, unit
from mrarl_ros.drive.phases import faults, modulator, sequence, thresholds
from mrarl_ros.drive.phases.core import PhaseCore, trip

LOOP_GAIN = 0.375  # times the loop's delay in periods: the most that gives no overshoot
OPEN_BANDWIDTH = (
    0.8  # pu of speed, while the stator is open. More would pass on the sensors' noise.
)
LEAKAGE = 0.12  # pu, for which the low gain is designed. It is stable down to a quarter of that.
INTEGRAL_CORNER = 0.2  # pu of speed
FILTER = 0.01  # s, of the mean signals
LEAST_CURRENT = 0.02  # pu: a smaller current may be noise
CLOSED_CURRENT = 0.05  # pu; a stator that has carried more is connected
MAX_DISTORTION = 0.1  # pu of voltage that is fed forward
RECOVERY_TIME = 0.03  # s after a stall in which the flux is restored


@kernel
def filter_signals(p: PhaseCore) -> None:
    """Update the mean signals. During a stop they keep the operating point at which it began."""
    start, frame, gain = p.start, p.frame, min(p.bases.h / FILTER, 1.0)
    if p.sequence.stage in (sequence.DISCONNECTING, sequence.DEMAGNETISING):
        return
    start.mean_i1 += gain * (frame.i1 - start.mean_i1)
    start.mean_i2 += gain * (frame.i2 - start.mean_i2)
    start.mean_v1 += gain * (frame.v1 - start.mean_v1)
    start.mean_u2 += gain * (p.rotor.voltage - start.mean_u2)
    start.mismatch += gain * (frame.vg - frame.v1 - start.mismatch)


@kernel
def bandwidth(p: PhaseCore) -> float:
    """Return the highest bandwidth, in rad/s, that the delay of a command allows."""
    return LOOP_GAIN / ((p.bases.delay_steps + 0.5) * p.bases.h)


@kernel
def low_gain(p: PhaseCore) -> float:
    """Return the gain in ohm for a stator that may be connected."""
    return bandwidth(p) * LEAKAGE * p.bases.inductance


@kernel
def high_gain(p: PhaseCore) -> float:
    """Return the gain in ohm for an open stator."""
    return p.start.L2 * min(OPEN_BANDWIDTH * p.bases.speed, bandwidth(p))


@kernel
def is_recovering(p: PhaseCore) -> bool:
    """Tell whether a block of the pulses has just disturbed the currents."""
    return p.monitors.since_block < RECOVERY_TIME


@kernel
def regulate(p: PhaseCore, gain: float, target: complex, feedforward: complex) -> None:
    """Set the rotor's voltage. The integral rests while the flux that a stall took is restored."""
    start, bases, error = p.start, p.bases, target - p.frame.i2
    if not is_recovering(p):
        integral = start.integral + INTEGRAL_CORNER * bases.speed * bases.h * gain * error
        start.integral = limited(integral, modulator.voltage_limit(p.rotor, p.terminals.dc_voltage))
    feedforward += _distortion_voltage(p)
    p.rotor.voltage, p.rotor.current = feedforward + start.integral + gain * error, target


@kernel
def _distortion_voltage(p: PhaseCore) -> complex:
    """Return what the grid's distortion will induce in the rotor when the command acts.

    Only the PLL's filtered components are used. On a weak grid the measured voltage depends on the
    rotor's own, and feeding all of it forward would oscillate.
    """
    pll, frame, bases = p.pll, p.frame, p.bases
    angle = frame.stator_angle + (bases.delay_steps + 0.5) * bases.h * frame.speed
    speed, induced = p.encoder.speed / frame.speed, 0j
    for order, voltage in ((-1, pll.negative), (-5, pll.fifth), (7, pll.seventh)):
        induced += voltage * cmath.rect(1 - speed / order, (order - 1) * angle)
    return limited(COUPLING * induced, MAX_DISTORTION * bases.voltage)


@kernel
def hold(p: PhaseCore, tone: complex) -> None:
    """Keep the rotor's current, plus a tone, while the contactor may be open or closed.

    A stall takes flux from an open stator. That must be back before the contacts close, so the
    gain is high for a moment, unless the stator has shown a current.
    """
    start, recovering = p.start, is_recovering(p)
    start.has_current = start.has_current or abs(p.frame.i1) > CLOSED_CURRENT * p.bases.current
    gain = high_gain(p) if recovering and not start.has_current else low_gain(p)
    regulate(p, gain, start.target + tone, open_stator_voltage(p))
    mismatch = abs(start.mismatch) / p.bases.voltage
    if mismatch > thresholds.MAX_CONTACTOR_VOLTAGE and not recovering:
        trip(p, faults.SYNCHRONISING, mismatch)


@kernel
def resistive_voltage(p: PhaseCore) -> complex:
    """Return what the rotor's resistance and the dead time take at the target current."""
    target, least = p.start.target, LEAST_CURRENT * p.bases.current
    return (p.bases.R2 + p.rotor.dead_time / math.hypot(abs(target), least)) * target


@kernel
def open_stator_voltage(p: PhaseCore) -> complex:
    """Return the rotor's voltage for its target current, with none in the stator."""
    return 1j * p.frame.slip * p.start.L2 * p.start.target + resistive_voltage(p)


@kernel
def take_mutual(p: PhaseCore, induced: complex, voltage: complex) -> None:
    """Take Lm and the encoder's offset from the voltage that the mean i2 induces in the stator.

    All that is in the rotor's frame turns with it. `voltage` is the steady one, which is kept.
    """
    start, frame = p.start, p.frame
    mutual = induced / (1j * frame.speed * start.mean_i2)
    turn, error = unit(mutual), cmath.phase(mutual)
    frame.encoder_offset, frame.rotor_angle = (
        frame.encoder_offset + error,
        frame.rotor_angle - error,
    )
    p.machine.Lm, start.L2 = abs(mutual), abs(mutual) / COUPLING
    start.target, start.mean_i2 = turn * start.target, turn * start.mean_i2
    start.mean_u2, start.integral = turn * start.mean_u2, turn * voltage - open_stator_voltage(p)
    p.rotor.voltage, p.rotor.current = turn * p.rotor.voltage, turn * p.rotor.current
