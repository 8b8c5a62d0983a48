"""The checks that compare the currents with the controller's model, while it runs."""

from __future__ import annotations

import cmath
import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Vector
from mrarl_ros.control.interface import ControllerOutputs, PhaseControllerKernel
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.dfim.space_vectors import split, unit
from mrarl_ros.drive import protection, sensors
from mrarl_ros.drive.phases import faults, sequence, thresholds
from mrarl_ros.drive.phases.core import PhaseCore, trip
from mrarl_ros.numerics.linalg import finite

# An error of the angle counts as the cause only if it is this many times that of the magnitude.
ANGLE_DOMINANCE = 2.0
# s: the time constant of the model that the encoder is checked with. After the flux has moved by
# this many pu, it is the controller's own for the second time.
MODEL_TIME, FLUX_MOVE, LEARNING_TIME = 5.0, 0.04, 0.2
SATURATION_ERROR = 0.5  # share by which Lm may be wrong during that time


@kernel
def restart(p: PhaseCore) -> None:
    """Forget the signals, as control starts or resumes."""
    monitors = p.monitors
    sensors.restart(p.core.current_sensors)
    monitors.stator_error = monitors.rotor_error = 0.0
    monitors.induced = monitors.shown = 0j


@kernel
def check_measurement(p: PhaseCore, controller: PhaseControllerKernel) -> bool:
    """Tell whether the controller may use this sample, and trip if that keeps failing."""
    core, model = p.core, controller.answer
    needed = controller.needed(core.current_sensors.interval)
    verdict = sensors.check(core.current_sensors, core.inputs, model, needed, core.clock.elapsed)
    if verdict == sensors.PLAUSIBLE and finite(core.inputs.applied) and core.clock.elapsed > 0.0:
        _track_alignment(p, controller, needed)
    magnetised = p.sequence.stage != sequence.DEMAGNETISING
    if magnetised and _misalignment(p)[0] > thresholds.MAX_MISALIGNMENT:
        trip(p, faults.ENCODER, 0.0)
    elif verdict == sensors.FAILED:
        trip(p, _likely_cause(p, faults.CURRENT_SENSORS), 0.0)
    return verdict == sensors.PLAUSIBLE


@kernel
def check_controller(p: PhaseCore, model: ControllerOutputs) -> None:
    """Trip if the controller has failed, has no model that fits, or cannot drive the currents."""
    fault = p.core.protection.fault
    if fault == protection.NUMERICAL_FAULT:
        trip(p, faults.NUMERICAL, 0.0)
    elif fault != protection.NO_FAULT or (model.misfit and not p.distortion.in_dip):
        trip(p, _likely_cause(p, faults.MODEL), 0.0)
    elif _has_lost_phase(p, model):
        trip(p, _likely_cause(p, faults.LOST_PHASE), 0.0)


@kernel
def _track_alignment(p: PhaseCore, controller: PhaseControllerKernel, needed: Vector) -> None:
    """Compare the voltage that i2 induces in the stator with what the stator's leaves for it.

    The identifier would take an angle that drifts for a change of Lm or R1. So the comparison uses
    a model that follows it only slowly, except where the flux moves along the saturation curve.
    """
    monitors, frame, model = p.monitors, p.frame, controller.answer
    R1, L1, mutual = (
        controller.losses()[0],
        model.L[0, 0],
        complex(model.L[0, AXES], model.L[1, AXES]),
    )
    flux = p.core.reference.flux_d
    if p.bases.grid:
        flux = abs(p.pll.positive - monitors.R1 * split(model.target)[0]) / frame.speed
    moved = abs(flux - monitors.flux) > FLUX_MOVE * p.bases.flux or model.weakened
    if moved or p.distortion.in_dip:
        monitors.flux, monitors.since_flux_move = flux, 0.0
    monitors.since_flux_move += p.bases.h
    learning = monitors.since_flux_move < LEARNING_TIME or p.sequence.stage == sequence.IDENTIFYING
    gain = 1.0 if learning else p.bases.h / MODEL_TIME
    monitors.R1, monitors.L1 = (
        monitors.R1 + gain * (R1 - monitors.R1),
        monitors.L1 + gain * (L1 - monitors.L1),
    )
    monitors.mutual += gain * (mutual - monitors.mutual)

    residual = split(p.core.inputs.applied - needed)[0] - p.stator.dead_time * unit(frame.i1)
    residual += complex(R1 - monitors.R1, frame.speed * (L1 - monitors.L1)) * frame.i1
    gain, turning = p.bases.h / thresholds.ALIGNMENT_TIME, 1j * frame.speed * frame.i2
    monitors.induced += gain * (abs(monitors.mutual) * turning - monitors.induced)
    monitors.shown += gain * (mutual * turning + residual - monitors.shown)


@kernel
def _misalignment(p: PhaseCore) -> tuple[float, float]:
    """Return the errors of the induced voltage's angle and size, or zeros if it shows none.

    The angle's is in rad, less what the stator's dead time and an error of Lm could feign.
    """
    induced = abs(p.monitors.induced)
    if induced < thresholds.MIN_INDUCED_VOLTAGE * p.bases.voltage or p.distortion.in_dip:
        return 0.0, 0.0
    ratio = p.monitors.shown / p.monitors.induced
    feigned = p.stator.dead_time
    if p.monitors.since_flux_move < LEARNING_TIME and p.sequence.stage != sequence.IDENTIFYING:
        feigned += SATURATION_ERROR * abs(p.frame.speed) * p.monitors.flux
    return abs(cmath.phase(ratio)) - feigned / induced, abs(abs(ratio) - 1)


@kernel
def _likely_cause(p: PhaseCore, symptom: int) -> int:
    """Return the fault that the other signals point to, since several have this symptom."""
    if p.monitors.contactor_time > 0.0:
        return faults.CONTACTOR_DROPPED
    if p.monitors.overvoltage_time > 0.0:
        return faults.ISLANDING
    if p.monitors.slip_time > 0.0:
        return faults.SLIP
    angle, size = _misalignment(p)
    angle = max(abs(p.encoder.error), angle if angle > ANGLE_DOMINANCE * size else 0.0)
    return faults.ENCODER if angle > thresholds.SUSPECT_ANGLE else symptom


@kernel
def _has_lost_phase(p: PhaseCore, model: ControllerOutputs) -> bool:
    """A dip drives currents that no controller can prevent, so it widens the tolerance."""
    monitors, frame, rated = p.monitors, p.frame, p.bases.current
    (target1, target2), gain = split(model.target), p.bases.h / thresholds.TRACKING_TIME
    by_dip = p.core.current_sensors.dip_current
    error1 = abs(frame.i1 - target1) - thresholds.MAX_TRACKING_SHARE * abs(target1)
    error2 = abs(frame.i2 - target2) - thresholds.MAX_TRACKING_SHARE * abs(target2)
    monitors.stator_error += gain * (error1 - monitors.stator_error)
    monitors.rotor_error += gain * (error2 - monitors.rotor_error)
    error = max(monitors.rotor_error, -math.inf if p.bases.grid else monitors.stator_error)
    return error > thresholds.MAX_TRACKING_ERROR * rated + by_dip
