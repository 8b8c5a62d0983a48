"""Compile functions with numba where it is installed, and leave them alone where it is not."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

try:
    import numba
except ImportError:
    COMPILED = False
else:
    COMPILED = not os.environ.get("NUMBA_DISABLE_JIT", "0").strip("0")


def kernel(function: Function) -> Function:
    """Mark a function as compiled. Division by zero gives inf or NaN, as it does in NumPy."""
    if not COMPILED:
        return function
    from mrarl_ros.law.compiler.operators import Pipeline

    compiled = numba.njit(error_model="numpy", no_cfunc_wrapper=True, pipeline_class=Pipeline)(
        function
    )
    if (folder := cache_folder(Path(function.__code__.co_filename).parent)) is not None:
        config: Any = numba.config
        users_own, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            config.CACHE_DIR = users_own
    return cast(Function, compiled)


@functools.cache
def cache_folder(package: Path) -> Path | None:
    """Return a writable folder for the machine code of a package, or None if there is none.

    Its name is a digest of the compiled sources, there and in the law. numba watches only the file
    that a function stands in, and would run stale code after a change to a function that it calls.
    """
    digest = hashlib.sha256(f"{package} {sys.version} {numba.__version__}".encode())
    for source in sorted({*package.rglob("*.py"), *Path(__file__).parent.rglob("*.py")}):
        text = source.read_bytes()
        if b"@kernel" in text or b"numba" in text:
            digest.update(text + str(source.stat().st_mtime_ns).encode())

    user = os.getuid() if hasattr(os, "getuid") else 0
    cache = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    home = Path(cache or os.path.expanduser("~/.cache"))  # noqa: PTH111 (Path's raises with no home)
    for root in (home / "mrarl_ros", Path(tempfile.gettempdir()) / f"mrarl_ros-{user}"):
        folder = root / digest.hexdigest()[:16]
        with contextlib.suppress(OSError):
            if str(root).startswith("~"):
                continue
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid == user:  # never run code that someone else can replace
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@functools.cache
def say_if_slow() -> None:
    """Tell the user, once, that the law runs without numba."""
    if not COMPILED:
        logging.getLogger("mrarl_ros").warning(
            "numba is not available, so the control law runs as plain NumPy, many times slower. "
            "`pip install numba` or `apt install python3-numba` makes it fast."
        )
