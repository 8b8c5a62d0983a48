"""The scale monitor: it names a wrong convention or gain of the signals, such as rms for peak.

Voltages that read k times too high against the currents make every learned inductance k times too
large, and the torque 1/k of what is asked. So the learned inductances are compared with the
nameplate's. On the grid the stator's voltage is compared with the rated one too, which also shows
a scale that currents and voltages share. The applied voltages are compared with the commands.
"""

from __future__ import annotations

import math

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct
from mrarl_ros.control.interface import Estimate
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.signals import LEARNED
from mrarl_ros.drive import thresholds

_LM, _LEAKAGE = LEARNED.index("Lm"), LEARNED.index("leakage")
_LM_WEIGHT = 0.8  # in the mean of the two ratios: a nameplate's Lm has a quarter of the variance
_MAX_RELATIVE_MARGIN = 0.2  # share of an estimate within which its confidence interval must lie
_NEAR = 1.2  # factor within which a usual scale is named

_USUAL_SCALES = {
    2.0: "2 (a gain of two, as from taking the DC link for half of it)",
    math.sqrt(3): "√3 (line-to-line for phase values)",
    math.sqrt(2): "√2 (peak values where rms ones are meant)",
    math.sqrt(1.5): "√(3/2) (the power-invariant transform)",
    math.sqrt(2 / 3): "√(2/3) (the inverse of the power-invariant transform's factor)",
    math.sqrt(1 / 2): "1/√2 (rms for peak values)",
    math.sqrt(1 / 3): "1/√3 (phase for line-to-line values)",
    0.5: "0.5 (a gain of a half, as from taking half the DC link for all of it)",
}


class ScaleMonitor(Struct):
    """The nameplate, and for how long each ratio has been outside its healthy range."""

    h: float
    Lm: float
    leakage: float
    rated_flux: float
    grid_voltage: float  # V, rated; 0 if there is none to compare with

    since_check: float  # s since the estimate was last checked
    machine_ratio: float  # learned over nameplate
    machine_time: float  # s
    unsaturated_Lm: float  # H: the last precise estimate at low flux, or 0
    applied_ratio: float  # applied over commanded voltage
    applied_samples: int  # in a row outside the range
    applied_confirmed: bool
    grid_ratio: float  # measured over rated, filtered
    grid_time: float  # s outside the range, less those inside it

    def __init__(self, design: Design) -> None:
        """Take the nameplate."""
        motor, rated = design.motor, design.values["motor.rated_flux"] > 0
        self.h, self.Lm, self.leakage = design.h, motor.Lm, motor.L1 + motor.L2 - 2 * motor.Lm
        self.rated_flux, self.grid_voltage = (
            design.rated_flux,
            design.rated_voltage * design.grid * rated,
        )


@kernel
def check_grid(monitor: ScaleMonitor, voltage: float) -> bool:
    """Take the length of the grid's voltage, and tell whether its scale is wrong.

    A scale does not change. Once the voltage has been right for `SCALE_TIME`, any later deviation
    is the grid's own, such as a long dip.
    """
    confirmed = monitor.grid_time <= -thresholds.SCALE_TIME
    if confirmed or monitor.grid_voltage == 0.0 or not math.isfinite(voltage):
        return False
    ratio = voltage / monitor.grid_voltage
    if thresholds.GRID_RATIO_MIN < ratio < thresholds.GRID_RATIO_MAX:
        monitor.grid_time -= monitor.h
        return False
    share = min(1.0, monitor.h / thresholds.SCALE_PERIOD)
    monitor.grid_ratio += share * (ratio - monitor.grid_ratio)
    monitor.grid_time = min(monitor.grid_time + monitor.h, 2 * thresholds.SCALE_TIME)
    return monitor.grid_time > thresholds.SCALE_TIME


@kernel
def check_applied(monitor: ScaleMonitor, applied: float, command: float, differs: bool) -> bool:
    """Take the lengths of applied and commanded voltage in pu, and tell if the scale is wrong.

    `differs` says that the two are further apart than dead time or a late command explains. Once
    a large voltage has been right, a later shortfall is the converter's own, such as a low DC link.
    """
    if monitor.applied_confirmed or not command > 0.0:
        return False
    monitor.applied_ratio = ratio = applied / command
    right = thresholds.APPLIED_RATIO_MIN < ratio < thresholds.APPLIED_RATIO_MAX
    monitor.applied_confirmed = right and command > thresholds.CONFIRMING_VOLTAGE
    wrong = (
        differs and not right and 1 / thresholds.LARGEST_SCALE < ratio < thresholds.LARGEST_SCALE
    )
    monitor.applied_samples = monitor.applied_samples + 1 if wrong else 0
    return monitor.applied_samples > thresholds.MAX_HELD


@kernel
def is_due(monitor: ScaleMonitor) -> bool:
    """Count a period, and tell whether it is time for `check_machine`."""
    monitor.since_check += monitor.h
    if monitor.since_check < thresholds.SCALE_PERIOD:
        return False
    monitor.since_check = 0.0
    return True


@kernel
def check_machine(monitor: ScaleMonitor, estimate: Estimate, flux: float) -> bool:
    """Tell whether the estimate, at this stator flux, is too far from the nameplate.

    One inductance must be outside its healthy range, and a common factor must be able to bring
    both into theirs. If none can, the nameplate is wrong and not the scale. Voltages that are
    larger than they read drive the machine far into saturation, so Lm is also kept from low flux.
    """
    Lm, leakage = estimate.parameters[_LM], estimate.parameters[_LEAKAGE]
    Lm_margin = thresholds.SCALE_CONFIDENCE * estimate.uncertainty[_LM]
    leakage_margin = thresholds.SCALE_CONFIDENCE * estimate.uncertainty[_LEAKAGE]
    if (
        flux < thresholds.UNSATURATED_FLUX * monitor.rated_flux
        and Lm_margin < _MAX_RELATIVE_MARGIN * Lm
    ):
        monitor.unsaturated_Lm = Lm
    largest_Lm = max(Lm, monitor.unsaturated_Lm)
    if not (monitor.leakage > 0.0 and leakage > 0.0 and largest_Lm > 0.0):
        return False

    max_flux = min(thresholds.MAX_CONVERTER_GAIN * flux / monitor.rated_flux, thresholds.MAX_FLUX)
    Lm_high = (Lm + Lm_margin) * (1 + thresholds.MAX_SATURATION * max_flux**6)
    least_scale = max(
        (Lm - Lm_margin) / monitor.Lm / thresholds.LM_RATIO_MAX,
        (leakage - leakage_margin) / monitor.leakage / thresholds.LEAKAGE_RATIO_MAX,
    )
    by_Lm = Lm_high / monitor.Lm / thresholds.LM_RATIO_MIN
    by_unsaturated_Lm = monitor.unsaturated_Lm / monitor.Lm / thresholds.LM_RATIO_MIN
    by_leakage = (leakage + leakage_margin) / monitor.leakage / thresholds.LEAKAGE_RATIO_MIN
    healthy = least_scale <= 1.0 <= min(by_Lm, by_leakage)
    if healthy or least_scale > min(max(by_Lm, by_unsaturated_Lm), by_leakage):
        monitor.machine_time = 0.0
        return False

    Lm_ratio, leakage_ratio = largest_Lm / monitor.Lm, leakage / monitor.leakage
    monitor.machine_ratio = Lm_ratio**_LM_WEIGHT * leakage_ratio ** (1 - _LM_WEIGHT)
    monitor.machine_time += thresholds.SCALE_PERIOD
    return monitor.machine_time > thresholds.SCALE_TIME


def likely_scales(ratio: float) -> str:
    """Return the usual scales that are near a ratio, the nearest first, as a clause."""
    distances = {scale: max(scale / ratio, ratio / scale) for scale in _USUAL_SCALES if ratio > 0}
    near = sorted((s for s in distances if distances[s] < _NEAR), key=distances.__getitem__)
    if not near:
        return "that is none of the usual scales"
    return "the likely scale is " + ", or else ".join(_USUAL_SCALES[scale] for scale in near[:2])
