"""The scenario on one bench of a `PhaseStudy`, and the rules by which it fails."""

from __future__ import annotations

import math
import tempfile

from mrarl_ros.analysis.verify.study import PEAK_CURRENT_LIMIT, Study
from mrarl_ros.analysis.verify.trial import Trial, dip_current_limit, rig_settings, window_scores
from mrarl_ros.drive.diagnostics import WARN
from mrarl_ros.settings.tables import PLANT
from mrarl_ros.sim.phases.figures import DIP_RECOVERY_TIME
from mrarl_ros.sim.run import Run

RULES = {  # the most serious first
    "trip": "tripped",
    "start": "did not start",
    "current": "passed twice the rated current",
    "surge": "started with a surge of current or torque",
    "stop": "did not stop",
    "torque": "missed the torque",
    "speed": "missed the speed",
    "dip": "did not ride through the dip",
    "diagnostic": "raised a diagnostic",
}
GRID_FIGURES = (
    *("connected_at", "connecting_current", "starting_torque", "torque_error", "step_error"),
    *("peak_current", "dip_current"),
)
INVERTER_FIGURES = (
    *("running_at", "starting_torque", "torque_error", "peak_current"),
    *("speed_overshoot", "speed_recovery_time"),
)

# A distorted grid alone drives about 0.15 pu through the leakage once the contactor has closed.
MAX_CONNECTING_CURRENT = MAX_STARTING_TORQUE = 0.3  # pu
MAX_SPEED_OVERSHOOT = 0.1  # of the step
MAX_SPEED_RECOVERY_TIME = 1.5  # s
# The diagnostics that are true of a healthy drive in a dip
EXPECTED_IN_DIP = frozenset({"voltage", "weakened", "saturated", "setpoint"})


def limits(study: Study) -> dict[str, float]:
    """Return the value above which each figure fails a run."""
    rated = study.nameplate
    common = {
        "starting_torque": MAX_STARTING_TORQUE * rated.torque,
        "torque_error": study.torque_tolerance * rated.torque,
        "peak_current": PEAK_CURRENT_LIMIT * rated.current,
    }
    if study.grid:
        return common | {"connecting_current": MAX_CONNECTING_CURRENT * rated.current}
    return common | {
        "speed_overshoot": MAX_SPEED_OVERSHOOT,
        "speed_recovery_time": MAX_SPEED_RECOVERY_TIME,
    }


def run_scenario(study: Study, number: int) -> Trial:
    """Run the bench with this number, and judge it."""
    rig = study.rig(number)
    plant = rig.values[PLANT]
    dip = plant["grid.dip_time"] if study.grid and plant["grid.dip"] else math.inf
    recovery = dip + plant["grid.dip_length"] + DIP_RECOVERY_TIME
    with tempfile.TemporaryDirectory(prefix="mrarl-") as folder:
        running = Run(rig_settings(study, rig, folder))
        whole, before_dip = window_scores(running, [(0.0, math.inf), (0.0, dip)])

    figures = whole.phases.summary() | {"peak_current": before_dip.peak_current}
    shares = {name: (figures[name] or 0.0) / limit for name, limit in limits(study).items()}
    shares["dip"] = (figures["dip_current"] or 0.0) / dip_current_limit(study.nameplate, plant)
    events = [
        event
        for event in running.drive.history
        if event.level >= WARN
        and not (dip <= event.time < recovery and event.key in EXPECTED_IN_DIP)
    ]
    tripped = running.drive.tripped
    connected = study.grid and figures["connected_at"] is not None
    broken = {
        "trip": tripped,
        "start": figures["running_at"] is None,
        "current": shares["peak_current"] > 1 or running.plant.rig.diverged,
        "surge": max(shares["starting_torque"], shares.get("connecting_current", 0.0)) > 1,
        "stop": running.drive.enable or (connected and figures["disconnected_at"] is None),
        "torque": shares["torque_error"] > 1,
        "speed": max(shares.get(f"speed_{name}", 0.0) for name in ("overshoot", "recovery_time"))
        > 1,
        "dip": shares["dip"] > 1
        or any(e.key == "trip" and dip <= e.time < recovery for e in events),
        "diagnostic": bool(events) and not tripped,
    }
    return Trial(
        number,
        rig.drawn,
        {name: figures[name] for name in (GRID_FIGURES if study.grid else INVERTER_FIGURES)},
        tuple(rule for rule in RULES if broken[rule]),
        {event.key: event.text for event in events},
        max(shares.values()),
    )
