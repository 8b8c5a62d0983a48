"""Write the folder of an export atomically."""

from __future__ import annotations

import os
import shutil
import tempfile
from pathlib import Path

from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.export import phase_recording, recording, sources
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.plant import Plant


def files_of(
    drive: Drive | PhaseDrive, plant: Plant | PhasePlant, excerpt: int = recording.EXCERPT
) -> dict[str, str]:
    """Return the files for a drive as it is now. It is then run on the plant, for the check."""
    files = sources.controller_files(drive)
    if isinstance(drive, PhaseDrive):
        assert isinstance(plant, PhasePlant)
        excerpts = phase_recording.record(drive, plant, excerpt)
    else:
        assert isinstance(plant, Plant)
        excerpts = recording.record(drive, plant, excerpt)
    first = (" ".join(map(repr, step.readings)) + "\n" for step in excerpts[0].steps)
    return files | {
        "recording.c": sources.recording_file(excerpts),
        "example_input.txt": "".join(first),
    }


def check(given: str) -> None:
    """Refuse a folder that holds anything, as the user may have built on an earlier export."""
    path = Path(given).expanduser()
    try:
        if os.path.lexists(path) and not (path.is_dir() and not any(path.iterdir())):
            raise UserError(
                f"-o {given} exists already, and is never overwritten: name a new folder"
            )
    except OSError as error:
        raise UserError(f"-o {given} cannot be written: {error.strerror}") from None


def write(given: str, files: dict[str, str]) -> None:
    """Write the files into a folder that is new or empty."""
    check(given)
    path = Path(given).expanduser().resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name[:100]}.") as draft:
            (staged := Path(draft, "export")).mkdir()
            for name, text in files.items():
                (staged / name).write_text(text, "utf-8")
            if path.is_dir():  # it may be someone's working directory, so it must stay
                for name in files:
                    shutil.move(staged / name, path)
            else:
                staged.rename(path)
    except OSError as error:
        raise UserError(f"-o {given} cannot be written: {error.strerror}") from None
