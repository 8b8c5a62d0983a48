"""The units that a header may name, and the factor that converts each to SI."""

from __future__ import annotations

import math
import re
import unicodedata

from mrarl_ros.dfim.phase_signals import ANGLE
from mrarl_ros.dfim.signals import SPEED
from mrarl_ros.errors import UserError
from mrarl_ros.io.terminals import FLAGS

TIME = "time"

_UNITS: dict[str, dict[str, float]] = {  # by the signal, or by its first letter
    TIME: {
        **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
        **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
        **dict.fromkeys(("us", "μs", "usec", "microsecond", "microseconds"), 1e-6),
        **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-9),
        "min": 60.0,
        "h": 3600.0,
    },
    "i": {**dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0), "ma": 1e-3, "ka": 1e3},
    "u": {"v": 1.0, "volt": 1.0, "volts": 1.0, "mv": 1e-3, "kv": 1e3},
    "d": {"1": 1.0, "pu": 1.0, "p.u.": 1.0, "%": 0.01},
    SPEED: {
        **dict.fromkeys(("rad/s", "rad/sec", "rad_s", "1/s"), 1.0),
        **dict.fromkeys(("rpm", "1/min", "r/min", "u/min"), math.tau / 60),
        "hz": math.tau,
        "deg/s": math.tau / 360,
    },
    # An angle is left as it is. Its scale is found from the data, which also tell counts per turn,
    # and whether it is mechanical or electrical.
    ANGLE: dict.fromkeys(
        ("rad", "radians", "deg", "degree", "degrees", "°", "counts", "inc", "ticks", "rev"), 1.0
    ),
}
_RELATIVE = ("pu", "p.u.", "%")
ANY_UNIT = "|".join(
    re.escape(unit) for units in _UNITS.values() for unit in units if not unit.isdigit()
)


def factor(signal: str, unit: str) -> float | None:
    """Return the factor from this unit to SI, or None if it is no unit of this signal."""
    if not unit or signal in FLAGS:
        return 1.0
    known = _UNITS.get(signal, _UNITS.get(signal[0], {})).get(unit)
    if known is None and unit in _RELATIVE:
        raise UserError(
            f"{signal} is in {unit}, and its base is not known. "
            f"Give it, as in --column '{signal}=*BASE'"
        )
    return known


def normalised(text: str) -> str:
    """Return a name or a unit in lower case, with one spelling of each character."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def plain_unit(cell: str) -> str:
    """Return a cell of a row of units, spelled as `factor` takes it."""
    return normalised(cell).strip("[]()- ").removeprefix("in ")


def is_rpm(unit: str) -> bool:
    """Return whether a unit is one of mechanical speed rather than electrical speed."""
    return _UNITS[SPEED].get(unit) == _UNITS[SPEED]["rpm"]
