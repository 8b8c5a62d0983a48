"""Output files: refused before a run if they cannot be written, and written whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, TextIO

from mrarl_ros import process
from mrarl_ros.errors import UserError


def check(outputs: Mapping[str, str | None], inputs: Iterable[str | Path] = ()) -> None:
    """Refuse outputs, by label, that cannot be written or would replace an input or each other."""
    taken = {Path(path).expanduser(): f"the input {path}" for path in inputs if path}
    for label, given in outputs.items():
        if not given:
            continue
        path = Path(given).expanduser()
        try:
            for other, what in taken.items():
                if _same_file(path, other):
                    raise UserError(f"{label} {given} would replace {what}")
            if path.is_dir() or given.endswith(os.sep):
                raise UserError(f"{label} {given} is a folder, and must be a file")
            if path.exists() and not os.access(path, os.W_OK):
                raise UserError(f"{label} {given} cannot be written: it is read-only")
            if not _is_device(path):
                tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise UserError(f"{label} {given} cannot be written: {error.strerror}") from None
        taken[path] = f"the {label}"


def check_new_folder(label: str, given: str) -> None:
    """Refuse a folder that exists already, or cannot be made."""
    path = Path(given).expanduser().absolute()
    try:
        if os.path.lexists(path):
            raise UserError(f"{label} {given} exists already, and a bag is never overwritten")
        tempfile.TemporaryFile(dir=next(p for p in path.parents if p.exists())).close()
    except OSError as error:
        raise UserError(f"{label} {given} cannot be written: {error.strerror}") from None


def write(given: str | Path, content: str | bytes) -> None:
    """Write a file so that a crash or a full disk leaves the old one as it was."""
    with writing(given) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


@contextlib.contextmanager
def writing(given: str | Path) -> Iterator[BinaryIO]:
    """Yield a stream for `write` in pieces. The file is replaced only if no error occurs."""
    path = Path(given).expanduser()
    try:
        if _is_device(path):
            with path.open("wb") as file:
                yield file
            return
        with _replacing(path.resolve()) as file:
            yield file
    except OSError as error:
        raise UserError(f"{given} cannot be written: {error.strerror}") from None


class Batch:
    """Several outputs, each of which is written even if another one fails.

    Each is written within `attempt`. Leaving the batch raises one error that names all failures.
    """

    def __init__(self) -> None:
        self.errors: list[Exception] = []

    def __enter__(self) -> Batch:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind or not self.errors:
            return
        for error in self.errors:
            if not isinstance(error, UserError):
                raise error  # a bug, which needs its traceback
        raise UserError("; ".join(map(str, self.errors)))

    @contextlib.contextmanager
    def attempt(self) -> Iterator[None]:
        """Keep an error of this block for the end of the batch."""
        try:
            yield
        except Exception as error:  # noqa: BLE001 (raised by `__exit__`)
            self.errors.append(error)


def show(text: str) -> None:
    """Print a result. A closed pipe or terminal is not an error, since nobody is reading."""
    try:
        print(text, flush=True)
    except OSError as error:
        hung_up = error.errno == errno.EIO and stat.S_ISCHR(os.fstat(sys.stdout.fileno()).st_mode)
        discard(sys.stdout)
        if not (hung_up or isinstance(error, BrokenPipeError)):
            raise UserError(f"the standard output cannot be written: {error.strerror}") from None


def discard(stream: TextIO) -> None:
    """Redirect a broken stream to the null device, so that the flush at exit cannot fail."""
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file, which replaces `path` once it is complete and on the disk.

    Where the file system allows, it has no name until then, so not even SIGKILL leaves it
    behind. Elsewhere, the next writer of the same file removes it.
    """
    prefix = f".{path.name[:50]}."  # at up to four bytes a character, within a name's 255
    temporary = path.with_name(f"{prefix}{os.getpid()}.tmp")
    _remove_stale_temporaries(path.parent, prefix)
    try:
        unnamed = _unnamed_file(path.parent)
        with unnamed or temporary.open("wb") as file:
            yield file
            _synchronise(file)
            if unnamed:
                _give_name(unnamed, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _unnamed_file(folder: Path) -> BinaryIO | None:
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    except (AttributeError, OSError):  # O_TMPFILE needs Linux and a file system that supports it
        return None


def _give_name(file: BinaryIO, path: Path) -> None:
    try:
        # A descriptor makes Python call linkat, which follows the link. The paths ignore it.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())
    except OSError:
        file.seek(0)
        with path.open("wb") as copy:
            shutil.copyfileobj(file, copy)
            _synchronise(copy)


def _synchronise(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _remove_stale_temporaries(folder: Path, prefix: str) -> None:
    pattern = re.compile(re.escape(prefix) + r"(\d+)\.tmp")
    with contextlib.suppress(OSError):
        for entry in folder.iterdir():
            if (match := pattern.fullmatch(entry.name)) and not process.is_running(int(match[1])):
                entry.unlink()


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()
