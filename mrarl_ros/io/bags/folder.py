"""Finds the storage files in a bag's folder, and their order."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mrarl_ros.errors import UserError
from mrarl_ros.io.bags import metadata
from mrarl_ros.io.bags.storage import Warn

_STORAGE_NAME = re.compile(r"(?P<series>.*?)(_(?P<number>\d+))?\.(?P<format>mcap|db3)(\.zstd)?")


class _Part(NamedTuple):
    """A file's place in a recording: `run_3.mcap` is part 3 of the series `run`."""

    series: str
    format: str
    number: int


def storage_files(folder: Path, warn: Warn) -> list[Path]:
    """Return the bag's MCAP or sqlite3 files in recorded order, and warn of missing ones."""
    found: dict[_Part, Path] = {}
    for path in sorted(folder.iterdir()):
        if (part := _part(path.name)) and path.is_file():
            # An interrupted compression leaves both `x` and half of `x.zstd`; `x` sorts first.
            found.setdefault(part, path)
    if not found:
        raise UserError(f"{folder} is not a bag: it holds no .mcap or .db3 file")

    listed = _listed_parts(folder / metadata.FILE_NAME, warn)
    recordings = list(dict.fromkeys(part[:2] for part in listed))
    if not any(part[:2] in recordings for part in found):  # No metadata, or renamed files.
        listed, recordings = {}, sorted({part[:2] for part in found})
        if len(recordings) > 1:
            names = ", ".join(path.name for path in found.values())
            raise UserError(f"{folder} holds several recordings ({names}): name one file")

    for part, path in found.items():
        if part[:2] not in recordings:
            warn(f"{path} is not listed in {metadata.FILE_NAME} and is left out")
    for part, name in listed.items():
        if part not in found:
            warn(f"{folder / name} is missing from the bag")
    if not listed:
        _warn_of_gaps(found, warn)

    parts = [part for part in found if part[:2] in recordings]
    parts.sort(key=lambda part: (recordings.index(part[:2]), part.number))
    return [found[part] for part in parts]


def _part(name: str) -> _Part | None:
    match = _STORAGE_NAME.fullmatch(name)
    if not match or name.startswith("._"):  # macOS leaves a `._` twin of each file it copies.
        return None
    return _Part(match["series"], match["format"], int(match["number"] or -1))


def _listed_parts(path: Path, warn: Warn) -> dict[_Part, str]:
    if not path.exists():
        return {}
    parts = {part: name for name in metadata.listed_files(path) if (part := _part(name))}
    if not parts:
        warn(f"{path} is damaged; the files beside it are read without it")
    return parts


def _warn_of_gaps(found: dict[_Part, Path], warn: Warn) -> None:
    if len(found) == 1:  # The number of a lone file may well be a date.
        return
    paths = {part.number: path for part, path in found.items()}
    for previous, number in pairwise([-1, *sorted(paths)]):
        if number > previous + 1:
            warn(f"{number - previous - 1} file(s) of the bag are missing before {paths[number]}")
