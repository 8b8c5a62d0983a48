"""`mrarl simulate` and `mrarl compare`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mrarl_ros import interruption, outputs
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.cli.common import apply_options, log, progress_bar, warn
from mrarl_ros.control import registry
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim.design import Design
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.assumptions import Assessment
from mrarl_ros.report.delivery import deliver
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim import plant as simulated
from mrarl_ros.sim.log import csv_log
from mrarl_ros.sim.rough import roughness
from mrarl_ros.sim.run import Run
from mrarl_ros.sim.simulation import Rows

_EVENTS = {  # what switches each on, and what says when
    "stop_at": "stop_at",
    "faults.start": "faults.start",
    "faults.stall_length": "faults.stall_time",
    "grid.dip": "grid.dip_time",
}


class _Ended(NamedTuple):
    """A run that has ended, what its report should note, and whether a signal cut it short."""

    evaluation: Evaluation
    notes: list[str]
    interrupted: bool


def simulate(arguments: Namespace) -> int:
    """Run a scenario, and deliver its results. A signal ends it early, with what there is."""
    settings = _settings(arguments)
    with outputs.Batch() as batch:
        if arguments.continuous:
            evaluation, notes, interrupted = _continuous(settings, arguments)
        else:
            evaluation, notes, interrupted = _sampled(settings, arguments, batch)
        summary = evaluation.summary()
        if interrupted:
            summary["interrupted"] = True
            notes.append(f"interrupted at {summary['time']:.1f} s")
            log.warning(notes[-1])
        with batch.attempt():
            diverged = deliver(
                evaluation,
                title=f"Scenario {_name(arguments)}" + ", continuous law" * arguments.continuous,
                settings={node: settings[node] for node in (CONTROLLER, PLANT)},
                summary_path=arguments.summary,
                report_path=arguments.report,
                notes=notes,
                summary=summary,
            )
        if arguments.plot:
            with batch.attempt():
                from mrarl_ros.report import plots

                plots.save(arguments.plot, evaluation)
    return interruption.exit_status() if interrupted else diverged


def compare(arguments: Namespace) -> int:
    """Run a scenario with each contender, and show who did how well.

    A signal ends it early, with the contenders that have finished.
    """
    from mrarl_ros.analysis import comparison
    from mrarl_ros.report import comparison as shown

    settings = _settings(arguments)
    plant = settings[PLANT]
    total = len(comparison.CONTENDERS) * plant["duration"]
    results, interrupted = [], False
    try:
        with progress_bar(total, "s") as progress, settings.blaming(CONTROLLER) as controller:
            for result in comparison.run_contenders(controller, plant, progress):
                results.append(result)  # noqa: PERF402 (an interruption must keep them)
        interruption.defer()
    except KeyboardInterrupt:
        if not results:
            raise
        interrupted = True
    title = f"Controllers compared on {_name(arguments)}"
    if interrupted:
        planned = len(comparison.contenders(controller, plant))
        log.warning(note := f"interrupted after {len(results)} of {planned} controllers")
        title += f", {note}"

    with outputs.Batch() as batch:
        if arguments.summary:
            with batch.attempt():
                summary = shown.as_json(results) | ({"interrupted": True} if interrupted else {})
                outputs.write(arguments.summary, json.dumps(summary, indent=1) + "\n")
        written = ""
        for path in filter(None, (arguments.report, getattr(arguments, "plot", None))):
            with batch.attempt():
                shown.write(path, title, results, {CONTROLLER: controller, PLANT: plant})
                written += f"\n\nReport: {path}" * (path == arguments.report)
        with batch.attempt():
            outputs.show(shown.as_text(results) + written)
    return interruption.exit_status() if interrupted else 0


def _sampled(settings: Settings, arguments: Namespace, batch: outputs.Batch) -> _Ended:
    """Run `Drive`, and write its log and its checkpoints as part of the batch."""
    run = Run(settings)
    notes = _assess(run.drive.assumptions(run.plant.A(0.0)))
    evaluation = Evaluation(run.drive.design)
    blocks = _evaluated(run, run.plant.values["duration"], evaluation)
    if path := getattr(arguments, "log", None):
        with batch.attempt(), csv_log(path, run.plant) as add_to_log:
            for rows in blocks:
                add_to_log(rows)
        warn(f"{error}; the run goes on without its log" for error in batch.errors)
    interrupted = _run_to_end(blocks)
    evaluation.note(run.history)
    evaluation.timing = run.drive.figures()

    if (paths := _checkpoints(settings, arguments)) and not run.plant.rig.diverged:
        try:
            run.drive.checkpoint()
        except UserError as reason:
            warn([f"{' and '.join(paths)}: {reason}"])
        else:
            for path in paths:
                with batch.attempt():
                    run.drive.save(path)
    return _Ended(evaluation, notes, interrupted and not run.plant.rig.finished)


def _continuous(settings: Settings, arguments: Namespace) -> _Ended:
    """Run the paper's continuous law."""
    from mrarl_ros.analysis.continuous_run import ContinuousEvaluation, ContinuousRun

    if _checkpoints(settings, arguments):
        raise UserError("--continuous makes no checkpoint")
    if getattr(arguments, "log", None):
        raise UserError("--continuous has no samples for --log")
    if not registry.selected(settings[CONTROLLER]).solves_papers_problem:
        raise UserError("--continuous is the paper's law: it needs `controller: paper`")
    if rough := roughness(settings[PLANT]):
        raise UserError(f"--continuous has no use for {PLANT}.{rough[0]}; leave it out")
    with settings.blaming(PLANT) as values:
        plant = simulated.Plant(values)
    with settings.blaming(CONTROLLER) as values:
        run = ContinuousRun(values, plant)
    notes, evaluation = _assess(run.assumptions(plant.A(0.0))), ContinuousEvaluation(run.design)
    interrupted = _run_to_end(_evaluated(run.rows(), plant.values["duration"], evaluation))
    return _Ended(evaluation, notes, interrupted)


def _settings(arguments: Namespace) -> Settings:
    """Return the settings, once all faults that need no run to be found are ruled out."""
    settings = Settings()
    settings.add_scenario(arguments.scenario)
    apply_options(settings, arguments)
    if arguments.duration is not None:
        settings.set_text(PLANT, "duration", arguments.duration)
    if (plot := getattr(arguments, "plot", None)) and not plot.endswith((".png", ".svg")):
        raise UserError(f"--plot {plot} must end in .png or .svg")
    if getattr(arguments, "own_machine", False):
        with settings.blaming(CONTROLLER) as values:
            Design(values)
        settings.simulate_own_machine()
    with settings.blaming(CONTROLLER) as values:
        nameplate.check(Design(values))
    with settings.blaming(PLANT) as values:
        simulated.check(values)
        if registry.selected(settings[CONTROLLER]).needs_speed and not values["sensors.speed"]:
            raise UserError("sensors.speed is false, but this controller needs the measured speed")
    _check_log(settings, arguments)
    warn(_out_of_reach(settings))
    return settings


def _check_log(settings: Settings, arguments: Namespace) -> None:
    """Refuse a log that cannot be written, and any output that would replace the timing file."""
    given, timing = vars(arguments), settings[PLANT]["timing"]
    names = ("summary", "report", "plot", "checkpoint", "log")
    inputs = [*settings.files, settings[CONTROLLER]["checkpoint.load"]]
    outputs.check(
        {f"--{name}": given.get(name) for name in names}, inputs + [timing] * (timing != "measured")
    )


def _out_of_reach(settings: Settings) -> list[str]:
    """Name the events that the user asked for, and that the run ends before."""
    plant = settings[PLANT]
    return [
        f"{PLANT}.{time} is {plant[time]:g} s, and the run ends at {plant['duration']:g} s"
        for event, time in _EVENTS.items()
        if settings.is_users(PLANT, event) and plant[event] and plant[time] >= plant["duration"]
    ]


def _name(arguments: Namespace) -> str:
    own = getattr(arguments, "own_machine", False)
    return f"{arguments.scenario}{', on your own machine' if own else ''}"


def _checkpoints(settings: Settings, arguments: Namespace) -> list[str]:
    return [
        path for path in (arguments.checkpoint, settings[CONTROLLER]["checkpoint.save"]) if path
    ]


def _assess(assessment: Assessment | None) -> list[str]:
    """Say what the paper's assumptions make of this run, and return that for the report."""
    if assessment is None:
        return []
    warn(assessment.failures)
    log.info(assessment.verdict)
    return [*assessment.failures, assessment.verdict]


def _evaluated(run: Iterable[Rows], duration: float, evaluation: Evaluation) -> Iterator[Rows]:
    """Evaluate and yield each block of a run. Once there is one, a signal ends it between two."""
    with progress_bar(duration, "s") as progress:
        for rows in run:
            interruption.defer()
            evaluation.add(rows)
            yield rows
            progress(rows.times[-1])
            if interruption.requested():
                return


def _run_to_end(blocks: Iterator[Rows]) -> bool:
    """Carry out the rest of a run, and tell whether a signal has come."""
    for _ in blocks:
        pass
    return interruption.requested()
