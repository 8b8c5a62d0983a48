"""`mrarl simulate` and `mrarl compare`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mrarl_ros import interruption, outputs
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.cli.common import (
    apply_options,
    checkpoint_paths,
    log,
    output_paths,
    progress_bar,
    warn,
)
from mrarl_ros.control import registry
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim.design import Design
from mrarl_ros.errors import UserError
from mrarl_ros.mrarl.assumptions import Assessment
from mrarl_ros.report.delivery import deliver
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.settings.under_nameplate import PHASE_SCENARIOS
from mrarl_ros.sim import plant as simulated
from mrarl_ros.sim.builder import nonideal_parameters
from mrarl_ros.sim.log import csv_log
from mrarl_ros.sim.run import Run
from mrarl_ros.sim.simulation import Rows

_EVENTS = {  # the plant parameter that enables each event, and the one that gives its time
    "stop_at": "stop_at",
    "faults.start": "faults.start",
    "faults.stall_length": "faults.stall_time",
    "grid.dip": "grid.dip_time",
}


class _RunResult(NamedTuple):
    """The evaluation of a run, the notes for its report, and whether a signal ended it early."""

    evaluation: Evaluation
    notes: list[str]
    interrupted: bool


def simulate(arguments: Namespace) -> int:
    """Run a scenario and write its results. A signal ends it early, with the results so far."""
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
                title=f"Scenario {_name(arguments)}" + ", continuous time" * arguments.continuous,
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
    """Run a scenario with each controller of the comparison, and report their performance.

    A signal ends it early, with the results of the controllers that have finished.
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


def _sampled(settings: Settings, arguments: Namespace, batch: outputs.Batch) -> _RunResult:
    """Run the drive, and write its log and its checkpoints as part of the batch."""
    run = Run(settings)
    notes = []
    if isinstance(run.plant, simulated.Plant):
        notes = _report_assumptions(run.drive.assumptions(run.plant.A(0.0)))
    evaluation = Evaluation(run.drive.design)
    blocks = _evaluated(run, run.plant.values["duration"], evaluation)
    if path := getattr(arguments, "log", None):
        with batch.attempt(), csv_log(path, run.plant) as add_to_log:
            for rows in blocks:
                add_to_log(rows)
        warn(f"{error}; the run goes on without its log" for error in batch.errors)
    interrupted = _run_to_end(blocks)
    evaluation.add_events(run.history)
    evaluation.timing = run.drive.figures()

    if (paths := checkpoint_paths(settings, arguments)) and not run.plant.rig.diverged:
        try:
            run.drive.checkpoint()
        except UserError as reason:
            warn([f"{' and '.join(paths)}: {reason}"])
        else:
            for path in paths:
                with batch.attempt():
                    run.drive.save(path)
    return _RunResult(evaluation, notes, interrupted and not run.plant.rig.finished)


def _continuous(settings: Settings, arguments: Namespace) -> _RunResult:
    """Run the paper's continuous-time controller."""
    from mrarl_ros.analysis.continuous_run import ContinuousEvaluation, ContinuousRun

    if checkpoint_paths(settings, arguments):
        raise UserError("--continuous makes no checkpoint")
    if getattr(arguments, "log", None):
        raise UserError("--continuous has no samples for --log")
    if settings.has_nameplate:
        raise UserError("--continuous runs the paper's algorithm, which takes no nameplate")
    if not registry.selected(settings[CONTROLLER]).solves_papers_problem:
        raise UserError("--continuous runs the paper's algorithm, and needs `controller: paper`")
    if nonidealities := nonideal_parameters(settings[PLANT]):
        raise UserError(f"--continuous has no use for {PLANT}.{nonidealities[0]}; leave it out")
    with settings.blaming(PLANT) as values:
        plant = simulated.Plant(values)
    with settings.blaming(CONTROLLER) as values:
        run = ContinuousRun(values, plant)
    notes = _report_assumptions(run.assumptions(plant.A(0.0)))
    evaluation = ContinuousEvaluation(run.design)
    interrupted = _run_to_end(_evaluated(run.rows(), plant.values["duration"], evaluation))
    return _RunResult(evaluation, notes, interrupted)


def _settings(arguments: Namespace) -> Settings:
    """Return the settings, after every check that is possible before the run."""
    settings = Settings()
    if arguments.scenario.lower().endswith((".yaml", ".yml")):
        _take_file_as_scenario(settings, arguments)
    else:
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
    if settings[PLANT]["timing"] != "measured":
        outputs.check(output_paths(arguments), [settings[PLANT]["timing"]])
    warn(_events_after_end(settings))
    return settings


def _take_file_as_scenario(settings: Settings, arguments: Namespace) -> None:
    """Take a file with a nameplate, and choose the scenario that suits its wiring."""
    path = arguments.scenario
    arguments.params_file = [path, *arguments.params_file]
    apply_options(settings, arguments)
    if not settings.has_nameplate:
        raise UserError(
            f"{path} has no nameplate, so it needs a scenario, as in: mrarl {arguments.command} "
            f"rough_drive --params-file {path} --own-machine"
        )
    arguments.scenario, arguments.own_machine = settings.default_scenario(), True
    settings.add_scenario(arguments.scenario)


def _events_after_end(settings: Settings) -> list[str]:
    """Return a warning for each event that the user set for after the end of the run."""
    plant = settings[PLANT]
    return [
        f"{PLANT}.{time} is {plant[time]:g} s, and the run ends at {plant['duration']:g} s"
        for event, time in _EVENTS.items()
        if settings.is_users(PLANT, event) and plant[event] and plant[time] >= plant["duration"]
    ]


def _name(arguments: Namespace) -> str:
    if not getattr(arguments, "own_machine", False):
        return str(arguments.scenario)
    by_nameplate = arguments.scenario in PHASE_SCENARIOS  # whose plant is only a plausible machine
    machine = "with your nameplate" if by_nameplate else "on your own machine"
    return f"{arguments.scenario}, {machine}"


def _report_assumptions(assessment: Assessment | None) -> list[str]:
    """Log whether the paper's assumptions hold for this run, and return that for the report."""
    if assessment is None:
        return []
    warn(assessment.failures)
    log.info(assessment.verdict)
    return [*assessment.failures, assessment.verdict]


def _evaluated(run: Iterable[Rows], duration: float, evaluation: Evaluation) -> Iterator[Rows]:
    """Evaluate and yield each block of a run. After the first, a signal ends it between blocks."""
    with progress_bar(duration, "s") as progress:
        for rows in run:
            interruption.defer()
            evaluation.add(rows)
            yield rows
            progress(rows.times[-1])
            if interruption.requested():
                return


def _run_to_end(blocks: Iterator[Rows]) -> bool:
    """Simulate the rest of a run, and return whether a signal was received."""
    for _ in blocks:
        pass
    return interruption.requested()
