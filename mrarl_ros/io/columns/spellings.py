"""Which signal a column's name stands for, under the usual spellings."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

from mrarl_ros.dfim.phase_signals import ANGLE, DC_VOLTAGE
from mrarl_ros.dfim.signals import SPEED
from mrarl_ros.io.columns.units import ANY_UNIT, TIME, normalised, plain_unit
from mrarl_ros.io.terminals import FLAGS, PHASE_SIGNALS

# Where several columns could be one signal, the spelling that is listed first wins.
_SPELLINGS = {
    TIME: "time timestamp t seconds second stamp tout datetime date xaxis x",
    SPEED: "omegar wr omegam wm wmechanical speed rpm",
    ANGLE: "angle thetam phimechanical thetamech rotorangle encoder enc thetar thetae thetael "
    "theta phim phi position pos counts",
    DC_VOLTAGE: "udc vdc ubus vbus dclink udclink vdclink dcvoltage",
    **{flag: flag.replace("_", "") for flag in FLAGS},
}
_BY_SPELLING = {
    word: (signal, rank)
    for signal, words in _SPELLINGS.items()
    for rank, word in enumerate(words.split())
}

_QUANTITIES = {"i": "i", "current": "i", "u": "u", "v": "u", "voltage": "u", "d": "d", "duty": "d"}
_WINDINGS = {"s": "s", "1": "s", "stator": "s", "r": "r", "2": "r", "rotor": "r", "g": "g"}
_WINDINGS["grid"] = "g"
_PARTS = {
    **{
        spelled: part
        for part, spellings in (
            *(("a", "a u 1 l1 an"), ("b", "b v 2 l2 bn"), ("c", "c w 3 l3 cn")),
            *(("ab", "ab uv 12"), ("bc", "bc vw 23"), ("ca", "ca wu 31")),
            *(("alpha", "alpha alfa al"), ("beta", "beta be")),
        )
        for spelled in spellings.split()
    },
}
_QUANTITY, _WINDING, _PART = (
    f"(?P<{name}>{'|'.join(words)})"
    for name, words in (("quantity", _QUANTITIES), ("winding", _WINDINGS), ("part", _PARTS))
)
_PHASE_PATTERNS = [  # the best first; with no winding, it is the stator
    re.compile(pattern)
    for pattern in (
        f"{_QUANTITY}{_WINDING}(abc)?{_PART}",
        f"{_WINDING}{_QUANTITY}(abc)?{_PART}",
        f"{_QUANTITY}abc{_WINDING}{_PART}",
        f"{_QUANTITY}{_PART}{_WINDING}",
        f"(?P<quantity>[iuv])(abc(?=[123])|(?![123]|[uvw]$)){_PART}",
    )
]

_WRAPPERS = ("data", "value", "values", "out1", "in1")  # the field or port that holds one number
_BRACKETED = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*[^\d\[\]()][^\[\]()]*)[\])]")
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|\s*[ _/,]\s*)({ANY_UNIT})")


class Meaning(NamedTuple):
    """The signal that a word names, or an empty string. A lower rank is a surer spelling."""

    signal: str = ""
    rank: int = 0


class ColumnName(NamedTuple):
    """A column's name, taken apart."""

    source: str  # the path before the last word, such as a topic
    word: str
    unit: str


@functools.lru_cache(maxsize=4096)
def parse(name: str) -> ColumnName:
    """Split a name such as `/drive/i1u/data (mA)`."""
    text, unit = normalised(name).replace('"', ""), ""
    match = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text)
    if match and not _is_signal(re.split(r"[/.:\\]", text)[-1]):
        text, unit = match[1], plain_unit(match[2])
    path = re.split(r"[/.\\]|:(?!\d$)", text)  # Simulink numbers a vector's entries `name:1`
    if len(path) > 1 and path[-1] in _WRAPPERS:
        path.pop()
    if path[-1] == "rpm":
        unit = "rpm"
    return ColumnName("/".join(path[:-1]).strip("/"), path[-1], unit)


def alphanumeric(word: str) -> str:
    """Return a word with its Greek letters spelled out, and with only letters and digits."""
    word = re.sub(r"[\W_]", "", normalised(word))
    for letter, spelled in (("ω", "omega"), ("θ", "theta"), ("α", "alpha"), ("β", "beta")):
        word = word.replace(letter, spelled)
    return word


def dq_meaning(word: str) -> Meaning:
    """Return what a word names in a dq log, where `i1u` and `i1v` are the d and q axes."""
    word = alphanumeric(word)
    if word in _BY_SPELLING:
        return Meaning(*_BY_SPELLING[word])
    word = re.sub(r"^([iuv])([dq])([12sr])$", r"\1\3\2", word)
    if not re.fullmatch(r"[iuv]([12][uvdq]|[sr][dq])", word):
        return Meaning()
    return Meaning(_QUANTITIES[word[0]] + word[1:].translate(str.maketrans("srdq", "12uv")))


def phase_meaning(word: str) -> Meaning:
    """Return what a word names in a phase log, where `i1u` and `i1v` are two of three phases."""
    word = alphanumeric(word)
    if word in _BY_SPELLING:
        return Meaning(*_BY_SPELLING[word])
    for rank, pattern in enumerate(_PHASE_PATTERNS):
        if match := pattern.fullmatch(word):
            winding = _WINDINGS[match.groupdict().get("winding", "s")]
            signal = f"{_QUANTITIES[match['quantity']]}_{winding}{_PARTS[match['part']]}"
            if signal in PHASE_SIGNALS and not word[1:].isdigit():  # is `u12` stator or line?
                return Meaning(signal, rank)
    return Meaning()


def meaning(word: str) -> str:
    """Return the signal that a word names in either kind of log, or an empty string."""
    return dq_meaning(word).signal or phase_meaning(word).signal


def _is_signal(word: str) -> bool:
    """Return whether a word is a signal as it stands, so that its end is no unit, as in `i_s_a`."""
    return bool(meaning(word)) and not word.endswith((")", "]"))
