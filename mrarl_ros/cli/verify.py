"""`mrarl verify`."""

from __future__ import annotations

import hashlib
import json
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mrarl_ros import interruption, outputs
from mrarl_ros.analysis.verify import cluster, phase_study, phase_trial, ranges, repeat, trial
from mrarl_ros.analysis.verify.phase_study import PhaseStudy
from mrarl_ros.analysis.verify.results import StudyResults
from mrarl_ros.analysis.verify.resume import FinishedRuns
from mrarl_ros.analysis.verify.study import Study
from mrarl_ros.cli.common import (
    apply_options,
    log,
    output_paths,
    progress_bar,
    require_controller_values,
    warn,
)
from mrarl_ros.codegen import cache, jit
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim.design import Design
from mrarl_ros.drive import checkpoint
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Parameter, Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim import plant, timing

SPEED_NOISE = 0.1  # rad/s rms of the simulated speed sensor, as a real encoder is never exact
RATE_TOLERANCE = 0.1  # share by which a bag's period may differ from sample_period with no warning
_NUMBERS = {
    "runs": Parameter("--runs", 0, "", "", least=1, most=1e7),
    "seed": Parameter("--seed", 0, "", "", least=0, most=2**53),
    "workers": Parameter("--workers", 0, "", "", least=1, most=1024),
    "torque_tolerance": Parameter("--torque-tolerance", 0.0, "%", "", above=0),
}


def verify(arguments: Namespace) -> int:
    """Run the user's controller on many simulated drives. Return 1 if it fails on any.

    The finished runs of an interrupted command with the same settings and code are reused.
    """
    for name, number in _NUMBERS.items():
        if (given := getattr(arguments, name)) is not None:
            setattr(arguments, name, number.read(given))
    if path := getattr(arguments, "file", None):
        arguments.params_file = [path, *arguments.params_file]
    if not arguments.params_file:
        raise UserError("verify needs your controller's parameter file: --params-file F")
    if arguments.scheduler is not None and (arguments.workers or not arguments.scheduler):
        raise UserError("--scheduler takes an address, and its own workers rather than --workers")
    cluster.require_dask()
    study = _study(arguments)

    finished = FinishedRuns(study, arguments.runs)
    if finished.trials:
        log.info("resuming after %d of %d runs", len(finished.trials), arguments.runs)
    status = _sweep(study, arguments, finished) if len(finished.trials) < arguments.runs else 0
    interruption.defer()
    tally = StudyResults(study, finished.trials.values(), arguments.runs)
    try:
        _deliver(tally, arguments)
    except UserError as error:
        raise UserError(f"{error}{_how_to_resume(finished)}") from None
    if not status:
        finished.discard()
    return status or int(bool(tally.failed))


def _study(arguments: Namespace) -> Study:
    """Return the study that the options describe, after every check that needs no worker."""
    settings = Settings()
    settings.add_config("dfim_hardware.yaml")  # as the hardware launch does
    apply_options(settings, arguments)
    require_controller_values(settings, arguments)
    if settings[CONTROLLER]["motor.stator"] == "grid":  # the hardware launch requires it
        settings.suggest(CONTROLLER, {"hardware.enable": True})
    if not settings.has_nameplate:  # such a drive runs in a node, and so with a node's timing
        measured = "" if settings[PLANT]["faults.jitter"] else "measured"
        settings.suggest(PLANT, {"sensors.speed_noise": SPEED_NOISE, "timing": measured})
    files = _timing(settings, arguments)

    with settings.blaming(CONTROLLER) as controller:
        nameplate.check(Design(controller))
        if controller["motor.model"] != "physical":
            raise UserError("motor.model must be physical, as verify simulates real machines")
        kind = PhaseStudy if settings.has_nameplate else Study
        rated = kind(controller, settings[PLANT], {}).nameplate
        if settings.has_nameplate:
            PhaseDrive(controller)  # for its checks
        if path := controller["checkpoint.load"]:
            checkpoint.read(path)
            files[CONTROLLER, "checkpoint.load"] = Path(path).expanduser().read_bytes()
    knows_speed = settings.is_users(CONTROLLER, "motor.omega_r")
    if settings.has_nameplate:
        spans = phase_study.default_ranges(controller)
    else:
        spans = ranges.defaults(controller, knows_speed=knows_speed)
    if settings[PLANT]["timing"] != "measured":  # add no late commands to the user's own timing
        spans["late"] = (0.0, 0.0)
    spans = ranges.changed(spans, arguments.range, kind.quantities)
    tolerance = arguments.torque_tolerance / 100
    study = kind(controller, settings[PLANT], spans, arguments.seed, tolerance, files)

    values = study.rig(0).values
    with settings.blaming(PLANT):
        plant.check(values[PLANT])
    if not controller["motor.rated_flux"]:
        warn([f"motor.rated_flux is not set, so {rated.flux:g} Wb is taken for it"])
    warn(_overridden_values(settings, values))
    return study


def _overridden_values(settings: Settings, drawn: dict[str, Values]) -> Iterator[str]:
    """Yield warnings for the user's values that the runs override.

    A plant value that equals the controller's may come from a `/**` section, and gets none.
    """
    controller = settings[CONTROLLER]
    if any(
        any(controller[f"reference.{n}"]) for n in ("torque", "power", "speed", "flux", "currents")
    ):
        yield "the runs follow verify's test cycle, not your reference.*: see --range load, flux"
    names = [
        name
        for name, value in settings[PLANT].items()
        if settings.is_users(PLANT, name)
        and value not in (drawn[PLANT][name], controller.get(name))
    ]
    if names:
        yield f"verify sets {', '.join(names)} of {PLANT} for each run: see --range"


def _timing(settings: Settings, arguments: Namespace) -> dict[tuple[str, str], bytes]:
    """Set the plant's timing, and return the file that the workers need for it."""
    source = arguments.timing
    if source in ("measured", "exact") or str(source).lower().endswith((".csv", ".csv.gz")):
        settings.set(PLANT, "timing", "" if source == "exact" else source)
    elif source is not None:
        _check_outputs(arguments, source)
        _timing_of_bag(settings, source, arguments.topic)
    if (path := settings[PLANT]["timing"]) in ("", "measured"):
        return {}
    _check_outputs(arguments, path)
    timing.load(path)
    return {(PLANT, "timing"): Path(path).expanduser().read_bytes()}


def _check_outputs(arguments: Namespace, source: str) -> None:
    path = Path(source).expanduser()
    outputs.check(output_paths(arguments), path.iterdir() if path.is_dir() else [path])


def _timing_of_bag(settings: Settings, bag: str, topic: str | None) -> None:
    """Keep a bag's timing in the cache, where the command that repeats a run will find it."""
    from mrarl_ros.io.bags.timing import measure_timing

    measured, period = measure_timing(bag, topic), settings[CONTROLLER]["sample_period"]
    warn(measured.notes)
    usual = float(np.median(measured.intervals))
    if not 1 - RATE_TOLERANCE < usual / period < 1 + RATE_TOLERANCE:
        warn([f"{bag} ran at {1 / usual:.4g} Hz: its timing is scaled to {1 / period:.4g} Hz"])
    if measured.ages_known:  # they are the whole delay, whatever the controller's delay_steps is
        settings.set(PLANT, "delay_steps", timing.ON_TIME - 1)
    else:
        measured = measured._replace(ages=np.full_like(measured.ages, timing.ON_TIME))
    digest = hashlib.sha256(measured.intervals.tobytes() + measured.ages.tobytes()).hexdigest()
    folder = cache.cache_folder(Path(timing.__file__))
    path = (folder.parent if folder else Path.cwd()) / f"timing-{digest[:12]}.csv"
    timing.write(path, measured.intervals, measured.ages)
    settings.set(PLANT, "timing", str(path))


def _sweep(study: Study, arguments: Namespace, finished: FinishedRuns) -> int:
    """Simulate the missing runs and return 0, or the exit status if only some were finished."""
    trials, runs = finished.trials, arguments.runs
    task = phase_trial.run_scenario if isinstance(study, PhaseStudy) else trial.run_test_cycle
    try:
        if not arguments.scheduler:
            jit.say_if_slow()
        with (
            cluster.connected(arguments.scheduler, arguments.workers, runs - len(trials)) as client,
            progress_bar(runs, "runs", in_lines=True) as progress,
        ):
            for result in cluster.results(client, task, study, runs, skip=set(trials)):
                finished.add(result)
                progress(len(trials))
            interruption.defer()
    except (KeyboardInterrupt, UserError) as error:
        if not trials:
            raise
        cause = str(error) or "interrupted"
        log.warning("%s after %d of %d runs%s", cause, len(trials), runs, _how_to_resume(finished))
        return 2 if isinstance(error, UserError) else interruption.exit_status()
    return 0


def _how_to_resume(finished: FinishedRuns) -> str:
    return ". The finished runs are kept, and the same command resumes" if finished.saved else ""


def _deliver(tally: StudyResults, arguments: Namespace) -> None:
    from mrarl_ros.report import verification

    worst = tally.ranked[0]
    command = repeat.command(tally.study, worst.number, arguments.params_file, worst.part)
    written = ""
    with outputs.Batch() as batch:
        if arguments.summary:
            with batch.attempt():
                summary = tally.summary() | {"repeat": command.replace(" \\\n ", "")}
                outputs.write(arguments.summary, json.dumps(summary, indent=1) + "\n")
        if arguments.report:
            with batch.attempt():
                title = f"Verification of {', '.join(Path(p).name for p in arguments.params_file)}"
                verification.write(arguments.report, title, tally, command)
                written = f"\n\nReport: {arguments.report}"
        with batch.attempt():
            outputs.show(verification.as_text(tally, command) + written)
