"""Leave the machine controller at one operating point for hours, while the windings warm by 60 K.

Each case runs on the bench of `rough_drive`, from its wrong nameplate, and ends with torque steps.
The same steps after a few seconds at that operating point are the yardstick. Memory is constant.

    python -m benchmarks.idle [--hours H] [--machine NAME] [--wiring inverter|grid] [CASE ...]
"""

import argparse
import math
import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.figures import check, exit_status, show
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.records import ESTIMATE, TRUTH, Layout
from mrarl_ros.dfim.signals import LEARNED
from mrarl_ros.settings.layers import Settings
from mrarl_ros.sim.machines import MACHINES, nonideal_settings
from mrarl_ros.sim.run import Run

CASES = {  # speed over synchronous speed, and torque over rated torque
    "no-slip": (1.0, 0.0),
    "no-slip-loaded": (1.0, 0.5),
    "standstill": (0.0, 0.0),
    "no-load": (0.87, 0.0),
    "steady-load": (0.87, 0.75),
}
WIRINGS = ("inverter", "grid")
INDUCTANCES = [LEARNED.index(name) for name in ("L1", "L2", "Lm", "leakage")]
LEAKAGE = LEARNED.index("leakage")
RESISTANCES = [LEARNED.index(name) for name in ("R1", "R2")]

SETTLED = 8.0  # s after which the estimates are judged, and at which the yardstick's steps begin
STEPS = (-0.5, 0.0) * 4  # added to the torque, in rated torques
STEP_LENGTH = 0.5  # s

MAX_INDUCTANCE_ERROR = 5.0  # %
MAX_DEVIATIONS = 3.0  # error of any parameter over its reported uncertainty, rms over some seconds
MAX_STEP_RATIO = 1.1  # the timing and the noise of two runs alone differ by a few percent


class Result(NamedTuple):
    """The errors are the largest from `SETTLED` until the steps begin, by `signals.LEARNED`."""

    diagnostics: list[str]
    relative_errors: Array
    deviations: Array
    change: Array  # of each error, from the first seconds to the last, over the true value
    heating_followed: Array  # the estimated rise of R1 and R2, over the true rise
    step_error: float  # N m, rms over the steps


def settings(case: str, wiring: str, seconds: float, machine: str = "paper") -> Settings:
    """Return a run that stays at the case's operating point for this long, and then steps."""
    rated, (speed, load), grid = MACHINES[machine], CASES[case], wiring == "grid"
    controller = {
        "reference.times": [0.0, *(seconds + STEP_LENGTH * k for k in range(len(STEPS)))],
        "reference.torque": [(load + step) * rated.torque for step in (0.0, *STEPS)],
        "reference.flux": [0.0 if grid else rated.flux],
        "motor.omega_r": speed * rated.omega_0,
    }
    plant = {
        "duration": seconds + STEP_LENGTH * len(STEPS),
        "profile.times": [0.0, 1.0],
        "profile.omega_r": [round(speed * rated.omega_0, 2)] * 2,  # so no slip creeps, as it would
        "drift.heating_time": max(seconds / 2, 5 * SETTLED),
        "drift.heating_scale": max(seconds / 16, SETTLED / 2),
    }
    return nonideal_settings(machine, "high", grid, controller, plant)


def measure(given: Settings, seconds: float) -> Result:
    """Carry out a run whose steps begin after this many seconds."""
    run = Run(given)
    errors, deviations = np.zeros((2, len(LEARNED)))
    first, last = np.full((2, 2, len(LEARNED)), math.nan)  # each is an estimate and the truth
    squares, count = 0.0, 0
    for rows in run:
        assert rows.samples is not None
        assert rows.truths is not None
        steady = (rows.times >= SETTLED) & (rows.times < seconds)
        if steady.any():
            learned = _parameters(ESTIMATE, rows.estimates[steady])
            true = _parameters(TRUTH, rows.truths[steady])
            uncertainty = ESTIMATE.group(rows.estimates[steady], "uncertainty")
            relative = np.abs(learned - true) / np.maximum(np.abs(true), 1e-12)
            errors = np.maximum(errors, relative.max(axis=0))
            scaled = (learned - true) / np.maximum(uncertainty, 1e-12)
            deviations = np.maximum(deviations, np.sqrt(np.mean(scaled**2, axis=0)))
            last = np.array([learned.mean(axis=0), true.mean(axis=0)])
            first = last if np.isnan(first).any() else first
        stepping = rows.samples.times >= seconds
        squares += np.sum((rows.samples.torque - rows.samples.torque_setpoint)[stepping] ** 2)
        count += stepping.sum()
        if run.drive.tripped:
            break
    estimated_rise, true_rise = last - first
    return Result(
        [f"{event.key} at {event.time:.0f} s" for event in run.history],
        errors,
        deviations,
        (estimated_rise - true_rise) / np.maximum(np.abs(last[1]), 1e-12),
        estimated_rise[RESISTANCES] / np.maximum(true_rise[RESISTANCES], 1e-12),
        math.sqrt(squares / count) if count else math.nan,
    )


def _parameters(layout: Layout, rows: Array) -> Array:
    return np.hstack([layout.group(rows, "parameters"), layout.group(rows, "machine")])


def report(case: str, wiring: str, hours: float, machine: str) -> None:
    """Run one case, and print its figures beside their targets."""
    start, end = (
        measure(settings(case, wiring, seconds, machine), seconds)
        for seconds in (SETTLED, max(3600 * hours, 2 * SETTLED))
    )
    label, worst = f"{case}, {wiring}", int(end.deviations.argmax())
    print(f"{machine}, {label}, {hours:g} h", *end.diagnostics, sep="; ")
    check(f"{label}: diagnostics", [len(end.diagnostics)], 0)
    check(f"{label}: inductances, %", 100 * end.relative_errors[INDUCTANCES], MAX_INDUCTANCE_ERROR)
    check(f"{label}: deviations, {LEARNED[worst]}", end.deviations, MAX_DEVIATIONS)
    check(
        f"{label}: step error over the first", [end.step_error / start.step_error], MAX_STEP_RATIO
    )
    for name, share in zip(("R1", "R2"), end.heating_followed, strict=True):
        show(f"  {label}: share of {name}'s rise followed", share)


def idle(
    hours: float = 24.0,
    cases: Iterable[str] = CASES,
    wirings: Sequence[str] = WIRINGS,
    machine: str = "paper",
) -> None:
    """Run each case on each wiring."""
    for case in cases:
        for wiring in wirings:
            report(case, wiring, hours, machine)


def main() -> int:
    """Run the cases that are named, or all. Return 1 if any missed a target."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.idle", description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--hours", type=float, default=24.0, help="simulated; default: 24")
    parser.add_argument("--machine", choices=MACHINES, default="paper")
    parser.add_argument("--wiring", choices=WIRINGS, help="default: both")
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    wirings = [given.wiring] if given.wiring else WIRINGS
    idle(given.hours, given.cases or CASES, wirings, given.machine)
    return exit_status()


if __name__ == "__main__":
    sys.exit(main())
