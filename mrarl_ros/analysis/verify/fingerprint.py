"""A hash of the package's sources, which distinguishes versions even between releases."""

import hashlib
from pathlib import Path

_SOURCES = (".py", ".c", ".h", ".gz")  # the last is the packaged record of measured timing
_GENERATED = {"__pycache__", "_compiled"}  # folders that differ from computer to computer


def _fingerprint() -> str:
    package, total = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(package.rglob("*"), key=Path.as_posix):
        if path.suffix in _SOURCES and _GENERATED.isdisjoint(path.relative_to(package).parts):
            total.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:12]


FINGERPRINT = _fingerprint()
