"""Find the compiled kernels. In a checkout, build them first if their sources have changed.

A build is an extension module, and a record of the sources that it was made from. An installed
copy has the build that setup.py made, and never compiles or writes anything.
"""

from __future__ import annotations

import contextlib
import hashlib
import importlib.util
import json
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType

from mrarl_ros.codegen.cache import cache_folder
from mrarl_ros.errors import UserError

PACKAGE = Path(__file__).resolve().parents[1]
SUFFIX: str = sysconfig.get_config_var("EXT_SUFFIX")
FOLDER = PACKAGE / "_compiled" / SUFFIX.split(".")[1]  # one for each kind of interpreter
RECORD, LOCK = "build.json", "lock"
COMPILING = "compiling the kernels to C, as they are new or have changed"
NOT_TRANSLATED, NOT_COMPILED = 3, 4  # exit statuses of `python -m mrarl_ros.codegen`
MOST_BUILDS = 3  # in a row, as a source may be edited during one

_MARKED = re.compile(rb"^ *@(kernel|loops_for)\b", re.MULTILINE)


class NotCompiledError(Exception):
    """There are no compiled kernels. The message gives the cause and the remedy."""


def load() -> ModuleType:
    """Return the extension module that fits the present sources.

    Raises:
        NotCompiledError: There is none, and none can be built.
        UserError: A kernel cannot be translated.
    """
    if built := current_build(FOLDER):
        with contextlib.suppress(ImportError):  # another process may just have replaced it
            return open_extension(built)
    if not _is_checkout():
        raise NotCompiledError(
            "this copy of mrarl_ros has no compiled kernels for these sources and this Python. "
            "Install gcc and python3-dev, and then install or build mrarl_ros again"
        )
    folder = FOLDER if os.access(PACKAGE, os.W_OK) else cache_folder(FOLDER)
    if folder is None:
        raise NotCompiledError(f"there is no room for compiled kernels. Make {PACKAGE} writable")
    for _ in range(MOST_BUILDS):
        if not current_build(folder):
            _build(folder)
        if built := current_build(folder):
            try:
                return open_extension(built)
            except ImportError as error:
                raise NotCompiledError(
                    f"the kernels do not load ({error}). Delete {folder}"
                ) from None
    raise NotCompiledError("the sources kept changing during the build. Start again")


def open_extension(path: Path) -> ModuleType:
    """Import an extension that `codegen.extension` has built."""
    spec = importlib.util.spec_from_file_location("kernels", path)
    assert spec is not None
    return importlib.util.module_from_spec(spec)


def current_build(folder: Path) -> Path | None:
    """Return the extension in a folder, if it was built from the present sources."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        built, recorded = folder / record["library"], record["sources"]
        added = _is_checkout() and not recorded.keys() >= set(_kernel_sources())
        return built if built.is_file() and not added and digests(recorded) == recorded else None
    except (OSError, ValueError, KeyError):
        return None


def sources() -> list[str]:
    """Return the files that a build can depend on, relative to the package."""
    paths = [*PACKAGE.rglob("*.py"), *PACKAGE.glob("codegen/c/*")]
    return sorted(path.relative_to(PACKAGE).as_posix() for path in paths if path.is_file())


def digests(names: Iterable[str]) -> dict[str, str]:
    """Return a checksum for each of these `sources`."""
    return {name: hashlib.sha256((PACKAGE / name).read_bytes()).hexdigest()[:16] for name in names}


def kernel_modules() -> list[str]:
    """Return the names of the modules that define kernels."""
    names = (name.removesuffix(".py").removesuffix("/__init__") for name in _kernel_sources())
    return [f"mrarl_ros.{name.replace('/', '.')}" for name in names]


def compiler() -> list[str]:
    """Return the command of the C compiler: that in CC, or else a usual one. Empty if none is."""
    for command in [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]:
        if (words := shlex.split(command)) and shutil.which(words[0]):
            return words
    return []


def missing_tool() -> str | None:
    """Return what this computer lacks to compile the kernels, and the remedy; or None."""
    if not compiler():
        return "there is no C compiler. Install one, as by `apt install gcc`, or name it in CC"
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        return "Python's C headers are missing. Install them, as by `apt install python3-dev`"
    return None


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other builds out of a folder. The lock ends with the process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK).open("w") as file:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _is_checkout() -> bool:
    return all((PACKAGE.parent / name).is_file() for name in ("setup.py", "package.xml"))


def _kernel_sources() -> list[str]:
    return [name for name in sources() if _MARKED.search((PACKAGE / name).read_bytes())]


def _build(folder: Path) -> None:
    """Build in a child process, which imports the sources as they are on disk now."""
    if lack := missing_tool():
        raise NotCompiledError(lack)
    paths = os.pathsep.join([str(PACKAGE.parent), *filter(None, sys.path)])
    with subprocess.Popen(
        [sys.executable, "-m", "mrarl_ros.codegen", folder],
        cwd=PACKAGE.parent,
        env=os.environ | {"PYTHONPATH": paths},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as child:
        assert child.stdout is not None
        printed = ""
        for line in child.stdout:
            if line.strip() == COMPILING:
                logging.getLogger("mrarl_ros").warning(COMPILING)
            else:
                printed += line
    if child.returncode == NOT_TRANSLATED:
        raise UserError(printed.strip())
    if child.returncode:
        raise NotCompiledError(
            f"the kernels were not built ({printed.strip()[-2000:] or 'it was interrupted'}). "
            "Try `python -m mrarl_ros.precompile`"
        )
