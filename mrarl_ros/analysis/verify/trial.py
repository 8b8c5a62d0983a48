"""The test cycle on one rig, and the rules by which it fails. This is what a worker does."""

from __future__ import annotations

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

from mrarl_ros.analysis.verify import margins
from mrarl_ros.analysis.verify.study import (
    DIP_RECOVERY,
    IDLING,
    LOAD,
    PEAK_CURRENT_LIMIT,
    RandomRig,
    Study,
)
from mrarl_ros.drive.drive import Drive
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.scaling import MachineRatings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import Run, run
from mrarl_ros.sim.score import Score
from mrarl_ros.sim.tracking import TRANSIENT

RULES = {  # the most serious first
    "trip": "tripped",
    "current": "passed twice the rated current",
    "flux": "had to weaken the flux",
    "torque": "missed the torque",
    "idling": "failed in or after the idling",
    "dip": "did not ride through the dip",
}
FIGURES = {  # and whether more of it is worse
    "torque_error": True,
    "step_error": True,
    "peak_current": True,
    "gain_margin": False,
    "lower_gain_margin": True,
    "delay_margin": False,
    "dip_current": True,
}
_VOLTAGE_LIMITED = {"weakened", "voltage"}  # the diagnostics that break the rule "flux"


class Trial(NamedTuple):
    """The result of the test cycle on one rig.

    Attributes:
        figures: By `FIGURES`, in SI units; None where the run gives no value. All but
            `dip_current` are those of the cycle's first part.
        failures: The keys of the `RULES` that it broke.
        findings: The texts of the drive's diagnostics, by key.
        utilisation: The largest ratio of a torque error or a current to its limit.
        part: The first part of the test cycle that failed, or else the first.
    """

    number: int
    drawn: dict[str, float]
    figures: dict[str, float | None]
    failures: tuple[str, ...]
    findings: dict[str, str]
    utilisation: float
    part: str = LOAD


class PartResult(NamedTuple):
    """The result of one part of the test cycle. The fields are as in `Trial`."""

    figures: dict[str, float | None]
    failures: set[str]
    findings: dict[str, str]
    utilisation: float


def run_test_cycle(study: Study, number: int) -> Trial:
    """Run the test cycle on the rig with this number. A failed first part ends it."""
    rig, part = study.rig(number), LOAD
    with tempfile.TemporaryDirectory(prefix="mrarl-") as folder:
        figures, failures, findings, utilisation = run_load(study, rig_settings(study, rig, folder))
        if not failures:
            second = run_idling(study, rig_settings(study, study.rig(number, IDLING), folder))
            figures, findings = figures | second.figures, second.findings | findings
            if failures := second.failures:
                part, utilisation = IDLING, max(utilisation, second.utilisation)

    known = {name: n for name, n in figures.items() if n is not None and math.isfinite(n)}
    figures = {name: known.get(name) for name in FIGURES}
    broken = tuple(rule for rule in RULES if rule in failures)
    return Trial(number, rig.drawn, figures, broken, findings, utilisation, part)


def dip_current_limit(rated: MachineRatings, plant: Values) -> float:
    """Return the current in A that a dip may cause.

    That is `PEAK_CURRENT_LIMIT` rated currents, plus 2 Δψ / Lσ.

    A dip takes Δψ = ΔV/ω from the stator's steady flux. The flux cannot jump, so it swings by
    2 Δψ within half a period of the grid, and the leakage Lσ alone limits the current that follows.
    A slow loop cannot respond by then, so the rule asks only that it makes matters no worse.
    """
    step = plant["grid.dip"] * rated.flux * plant["grid.voltage"] / plant["grid.frequency"]
    leakage = plant["motor.L1"] + plant["motor.L2"] - 2 * plant["motor.Lm"]
    return float(PEAK_CURRENT_LIMIT * rated.current + 2 * step / leakage)


def rig_settings(study: Study, rig: RandomRig, folder: str) -> Settings:
    """Return a rig's settings, with the study's files written into a folder."""
    settings = Settings.of(rig.values[CONTROLLER], rig.values[PLANT])
    for (node, name), content in study.files.items():
        path = Path(folder, name + Path(rig.values[node][name]).suffix)
        path.write_bytes(content)
        settings.set(node, name, str(path))
    return settings


def run_load(study: Study, settings: Settings) -> PartResult:
    """Run and evaluate the first part, and find the margins at its last load."""
    figures: dict[str, float | None] = {}

    def before_stop(drive: Drive, plant: Plant) -> None:
        if drive.state != "running":
            return
        if found := margins.margins(drive, margins.linearised(plant, drive.setpoint)):
            figures["gain_margin"], figures["lower_gain_margin"], figures["delay_margin"] = found

    outcome = run(settings, before_stop=before_stop)
    score, findings = outcome.score, {event.key: event.text for event in outcome.drive.history}
    for name in ("torque_error", "step_error", "peak_current"):
        figures[name] = getattr(score, name)
    current = (score.peak_current or 0.0) / (PEAK_CURRENT_LIMIT * study.nameplate.current)
    torque, tripped = _torque_share(study, score), "trip" in findings
    broken = {
        "trip": tripped,
        "current": current > 1 or outcome.plant.rig.diverged,
        "flux": bool(_VOLTAGE_LIMITED & findings.keys()),
        # There is no torque error only if the drive never followed a torque setpoint.
        "torque": not torque <= 1 or (score.torque_error is None and not tripped),
    }
    return PartResult(figures, {r for r in broken if broken[r]}, findings, max(current, torque))


def run_idling(study: Study, settings: Settings) -> PartResult:
    """Run and evaluate the second part.

    Up to the dip, the limits are those of the first part, and the torque is evaluated at the load
    that follows the idling. In the dip the voltage may run out and the torque swing. The drive
    must not trip or pass `dip_current_limit`, and must have its torque back after `DIP_RECOVERY`.
    """
    plant, rated = settings[PLANT], study.nameplate
    dip = plant["grid.dip_time"] if study.grid and plant["grid.dip"] else math.inf
    step = settings[CONTROLLER]["reference.times"][-1] - 2 * TRANSIENT  # so that it shows as one
    recovery = dip + plant["grid.dip_length"] + DIP_RECOVERY
    windows = [(0.0, dip), (step, dip), (dip, math.inf), (recovery, math.inf)]
    running = Run(settings)
    before_dip, loaded, after_dip, recovered = window_scores(running, windows)

    history = running.drive.history
    early = {event.key for event in history if event.time < dip}
    findings = {event.key: event.text for event in history}
    idling = max(
        (before_dip.peak_current or 0.0) / (PEAK_CURRENT_LIMIT * rated.current),
        _torque_share(study, loaded),
    )
    ride_through = _torque_share(study, recovered)
    if after_dip.peak_current is not None:
        ride_through = max(ride_through, after_dip.peak_current / dip_current_limit(rated, plant))
    broken = {
        "trip": "trip" in findings,
        "idling": not idling <= 1 or bool(early & {"trip", *_VOLTAGE_LIMITED}),
        "dip": not ride_through <= 1 or "trip" in findings.keys() - early,
    }
    figures = {"dip_current": None if "trip" in early else after_dip.peak_current}
    return PartResult(
        figures, {r for r in broken if broken[r]}, findings, max(idling, ride_through)
    )


def window_scores(running: Run, windows: list[tuple[float, float]]) -> list[Score]:
    """Carry out a run, and return the score of each window of time."""
    scores = [Score() for _ in windows]
    for rows in running:
        assert rows.samples is not None
        for score, (start, end) in zip(scores, windows, strict=True):
            inside = (start <= rows.samples.times) & (rows.samples.times < end)
            if inside.any():
                score.add(rows.samples.part(inside))
    return scores


def _torque_share(study: Study, score: Score) -> float:
    """Return the settled torque error as a share of its limit."""
    return (score.torque_error or 0.0) / (study.torque_tolerance * study.nameplate.torque)
