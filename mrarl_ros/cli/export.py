"""`mrarl export`."""

from __future__ import annotations

from argparse import Namespace

from mrarl_ros.cli.common import require_controller_values, warn
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.export import folder, recording
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.phases.plant import PhasePlant


def export(arguments: Namespace) -> int:
    """Write the controller of the user's parameter file as C."""
    if not arguments.params_file:
        raise UserError("export needs your controller's parameter file: --params-file F")
    folder.check(arguments.output)
    settings = _settings(arguments)
    with settings.blaming(CONTROLLER) as values:
        drive = PhaseDrive(values) if settings.has_nameplate else Drive(values)
    if not settings.is_users(CONTROLLER, "sample_period"):
        warn([f"sample_period is not set, so the controller is made for {drive.design.h:g} s"])
    if not drive.values["hardware.enable"]:
        warn(
            [
                "hardware.enable is false, so a trip ramps the voltage down. If your converter can "
                "block its pulses, set it to true, and a trip blocks them at once"
            ]
        )
    with settings.blaming(PLANT) as values:
        endless = values | {"duration": 1e9}
        plant = recording.plant_for(drive) if isinstance(drive, Drive) else PhasePlant(endless)
    folder.write(arguments.output, folder.files_of(drive, plant))
    print(
        f"Wrote the controller, for {1 / drive.design.h:.6g} Hz, to {arguments.output}. "
        "Its interface is mrarl.h.\n"
        f"`make -C {arguments.output} check` builds it, and compares it with Python."
    )
    return 0


def _settings(arguments: Namespace) -> Settings:
    """Read the parameters as `Drive.from_file` does."""
    settings = Settings()
    for path in arguments.params_file:
        settings.add_file(path)
    require_controller_values(settings, arguments)
    for assignment in arguments.set:
        settings.add_assignment(assignment)
    if arguments.checkpoint:
        settings.set(CONTROLLER, "checkpoint.load", arguments.checkpoint)
    if settings[CONTROLLER]["motor.stator"] == "grid":
        settings.suggest(CONTROLLER, {"hardware.enable": True})
    return settings
