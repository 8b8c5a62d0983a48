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
        _track_alignment(p, model, needed)
    magnetised = p.sequence.stage != sequence.DEMAGNETISING
    drifted = _misalignment(p)[0] > thresholds.MAX_MISALIGNMENT or _has_implausible_Lm(p, model)
    if magnetised and drifted:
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
def _track_alignment(p: PhaseCore, model: ControllerOutputs, needed: Vector) -> None:
    """Compare the voltage that i2 induces in the stator with what the stator's leaves for it."""
    monitors, frame = p.monitors, p.frame
    mutual = complex(model.L[0, AXES], model.L[1, AXES])  # with the angle that was learned
    induced = 1j * frame.speed * mutual * frame.i2
    residual = split(p.core.inputs.applied - needed)[0] - p.stator.dead_time * unit(frame.i1)
    gain = p.bases.h / thresholds.ALIGNMENT_TIME
    monitors.induced += gain * (induced * unit(mutual).conjugate() - monitors.induced)
    monitors.shown += gain * (induced + residual - monitors.shown)


@kernel
def _misalignment(p: PhaseCore) -> tuple[float, float]:
    """Return the errors of the induced voltage's angle and size, or zeros if it shows none.

    The angle's is in rad, less what the stator's dead time could feign.
    """
    induced = abs(p.monitors.induced)
    if induced < thresholds.MIN_INDUCED_VOLTAGE * p.bases.voltage or p.distortion.in_dip:
        return 0.0, 0.0
    ratio = p.monitors.shown / p.monitors.induced
    return abs(cmath.phase(ratio)) - p.stator.dead_time / induced, abs(abs(ratio) - 1)


@kernel
def _has_implausible_Lm(p: PhaseCore, model: ControllerOutputs) -> bool:
    """Under load, the identifier takes an angle that drifts slowly for a change of Lm."""
    ratio = math.hypot(model.L[0, AXES], model.L[1, AXES]) / p.machine.Lm
    flux = abs(split(model.L @ model.target)[0]) / p.bases.flux
    settled = p.sequence.stage == sequence.RUNNING and not p.distortion.in_dip
    lowest = thresholds.MIN_LM_RATIO / max(1.0, flux**6)
    return settled and not lowest < ratio < thresholds.MAX_LM_RATIO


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
