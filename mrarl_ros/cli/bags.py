"""`mrarl replay` and `mrarl report`, for a bag or a log file."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from mrarl_ros import interruption, outputs
from mrarl_ros.analysis.logs import parameter_file
from mrarl_ros.analysis.logs.replay import Replay
from mrarl_ros.analysis.logs.review import review
from mrarl_ros.cli.common import apply_options, checkpoint_paths, log, progress_bar, warn
from mrarl_ros.drive import checkpoint
from mrarl_ros.errors import UserError
from mrarl_ros.io.bags import is_bag, require_libraries
from mrarl_ros.io.channels.reader import ChannelLog, opener
from mrarl_ros.io.columns.log import ColumnLog
from mrarl_ros.io.csv.reader import CsvLog
from mrarl_ros.io.log import DriveLog
from mrarl_ros.io.messages import topics
from mrarl_ros.report import identification
from mrarl_ros.report.delivery import deliver
from mrarl_ros.report.tables import Summary
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT


def replay(arguments: Namespace) -> int:
    """Learn the machine from a log. Return 1 if `--write-params` has no valid estimate to write.

    A signal ends the replay early, and the results up to then are still written.
    """
    with _open(arguments) as recording:
        settings = recording.settings()
        apply_options(settings, arguments)
        values = settings[CONTROLLER]
        if isinstance(recording, ColumnLog):
            recording.pole_pairs = values["motor.pole_pairs"]
        run = Replay(recording, settings)
        log.info(
            "%s at %.6g Hz, with %s",
            *(recording.topic, 1 / run.drive.design.h, _settings_source(recording, arguments)),
        )
        interruption.defer()
        with progress_bar(recording.count, "states") as progress:
            run.run(progress, stop=interruption.requested)
        summary, notes = run.summary(), run.notes()
        if run.interrupted:
            summary["interrupted"] = True
        warn([*notes, *summary["findings"].values()])
        used = values | {"sample_period": run.drive.design.h, "motor.stator": summary["stator"]}
        with outputs.Batch() as batch:
            for path in checkpoint_paths(settings, arguments):
                with batch.attempt():
                    if saved := _valid_checkpoint(run, path):
                        checkpoint.write(path, saved)
                        log.info("saved the checkpoint %s", path)
            with batch.attempt():
                written = _write_parameters(arguments, run, recording, settings)
            with batch.attempt():
                deliver(
                    run.evaluation,
                    title=f"Replay of {recording.path.name}",
                    settings=_with_plant(recording, settings, {CONTROLLER: used}),
                    summary_path=arguments.summary,
                    report_path=arguments.report,
                    notes=notes,
                    summary=summary,
                    addition=identification.as_text(summary),
                    sections=lambda: _sections(summary, run),
                )
    return interruption.exit_status() if run.interrupted else int(not written)


def report(arguments: Namespace) -> int:
    """Write the report of what a log holds."""
    with _open(arguments) as recording:
        if recording.has_phases and not recording.sibling(topics.ESTIMATE):
            raise UserError(
                f"{recording.path} holds phase signals and no estimates. For its report, use "
                "`mrarl replay` with --params-file and --report"
            )
        settings = recording.settings()
        outputs.check({"-o": arguments.output}, settings.files)
        with progress_bar(recording.count, "states") as progress:
            evaluation, summary, notes = review(recording, settings[CONTROLLER], progress)
        interruption.defer()
        warn(notes)
        recorded = {CONTROLLER: settings[CONTROLLER]} if recording.announcements else {}
        deliver(
            evaluation,
            title=f"Recording {recording.path.name}",
            settings=_with_plant(recording, settings, recorded),
            summary_path=None,
            report_path=arguments.output,
            notes=notes,
            summary=summary,
        )
    return 0


def _open(arguments: Namespace) -> DriveLog:
    path, columns = Path(arguments.bag).expanduser(), vars(arguments).get("column", ())
    if not is_bag(path):
        return (ChannelLog if opener(path) else CsvLog)(path, columns, arguments.topic)
    if columns and path.exists():
        raise UserError(f"--column is for log files, and {path} is a bag")
    require_libraries()
    from mrarl_ros.io.bags.recording import Recording

    return Recording(path, arguments.topic)


def _sections(summary: Summary, run: Replay) -> list[str]:
    from mrarl_ros.report import prediction  # which imports matplotlib

    return prediction.sections(summary, run.prediction)


def _settings_source(recording: DriveLog, arguments: Namespace) -> str:
    if recording.announcements:
        return "the bag's settings"
    if arguments.params_file or arguments.set:
        return "your settings"
    return "default settings, which are for the paper's machine"


def _valid_checkpoint(run: Replay, path: str) -> checkpoint.Checkpoint | None:
    """Return the replay's checkpoint, or None with a warning that `path` is not written."""
    try:
        return run.checkpoint()
    except UserError as error:
        warn([f"{path} is not written: {error}"])
        return None


def _write_parameters(
    arguments: Namespace, run: Replay, recording: DriveLog, settings: Settings
) -> bool:
    """Write the file of `--write-params`, if given. Return False if there is no valid estimate."""
    if not (path := arguments.write_params):
        return True
    if not _valid_checkpoint(run, path):
        return False
    recorded = bool(recording.announcements)
    text = parameter_file.text(settings, run.summary(), recording.path.name, recorded=recorded)
    outputs.write(path, text)
    log.info("wrote the parameter file %s", path)
    if defaults := parameter_file.default_limits(settings, recorded=recorded):
        warn([f"{path} has the defaults of {', '.join(defaults)}: give those of your own drive"])
    return True


def _with_plant(
    recording: DriveLog, settings: Settings, shown: dict[str, Values]
) -> dict[str, Values]:
    return shown | ({PLANT: settings[PLANT]} if recording.sibling(topics.PLANT_SETTINGS) else {})
