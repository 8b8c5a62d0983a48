"""One run on one rig, and the rules by which it fails. This is what a worker does."""

from __future__ import annotations

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

from mrarl_ros.analysis.verify import margins
from mrarl_ros.analysis.verify.study import PEAK, Study
from mrarl_ros.drive.drive import Drive
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import Outcome, run

RULES = {  # the gravest first
    "trip": "tripped",
    "current": "passed twice the rated current",
    "flux": "had to weaken the flux",
    "torque": "missed the torque",
}
FIGURES = {  # and whether more of it is worse
    "torque_error": True,
    "step_error": True,
    "peak_current": True,
    "gain_margin": False,
    "lower_gain_margin": True,
    "delay_margin": False,
}


class Trial(NamedTuple):
    """What came of a run.

    Attributes:
        figures: By `FIGURES`, in SI units; None where the run does not tell.
        failures: The keys of the `RULES` that it broke.
        findings: The drive's own words, by key.
        strain: The largest share of a limit that it used: of the torque's, or the current's.
    """

    number: int
    drawn: dict[str, float]
    figures: dict[str, float | None]
    failures: tuple[str, ...]
    findings: dict[str, str]
    strain: float


def attempt(study: Study, number: int) -> Trial:
    """Run the rig with this number."""
    rig = study.rig(number)
    settings = Settings.of(rig.values[CONTROLLER], rig.values[PLANT])
    found: list[margins.Margins | None] = [None]

    def before_stop(drive: Drive, plant: Plant) -> None:
        if drive.state == "running":
            found[0] = margins.margins(drive, margins.linearised(plant, drive.setpoint))

    with tempfile.TemporaryDirectory(prefix="mrarl-") as folder:
        for (node, name), content in study.files.items():
            path = Path(folder, name + Path(rig.values[node][name]).suffix)
            path.write_bytes(content)
            settings.set(node, name, str(path))
        outcome = run(settings, before_stop=before_stop)

    score = outcome.score
    numbers = (score.torque_error, score.step_error, score.peak_current, *(found[0] or [None] * 3))
    findings = {event.key: event.text for event in outcome.drive.history}
    failures, strain = _judge(study, outcome, findings)
    known = (n if n is not None and math.isfinite(n) else None for n in numbers)
    figures = dict(zip(FIGURES, known, strict=True))
    return Trial(number, rig.drawn, figures, failures, findings, strain)


def _judge(
    study: Study, outcome: Outcome, findings: dict[str, str]
) -> tuple[tuple[str, ...], float]:
    rated, error = study.nameplate, outcome.score.torque_error
    current = (outcome.score.peak_current or 0.0) / (PEAK * rated.current)
    torque = (error or 0.0) / (study.torque_tolerance * rated.torque)
    tripped = "trip" in findings
    broken = {
        "trip": tripped,
        "current": current > 1 or outcome.plant.rig.diverged,
        "flux": "weakened" in findings or "voltage" in findings,
        "torque": not torque <= 1 or (error is None and not tripped),  # it never took up the load
    }
    return tuple(rule for rule in RULES if broken[rule]), max(current, torque)
