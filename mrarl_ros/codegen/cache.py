"""A folder of the user's own, for files that can be made again."""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path


def cache_folder(package: Path) -> Path | None:
    """Return a writable folder that belongs to this path, or None if there is none."""
    name = hashlib.sha256(os.fsencode(package)).hexdigest()[:16]
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (Path's raises with no home)
    for root in (home / "mrarl_ros", Path(tempfile.gettempdir()) / f"mrarl_ros-{user}"):
        with contextlib.suppress(OSError):
            if str(root).startswith("~"):
                continue
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid == user:  # never run code that someone else can replace
                (root / name).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=root / name).close()
                return root / name
    return None
