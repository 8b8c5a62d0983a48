"""Find out why a log fits no machine: a sign, an order, a scale or a shift of its signals.

The voltage equation is linear in the resistances and inductances:

    u = R i + (d/dt + Ω J)(leak i + Lm (i1 + i2))        Ω = diag(omega_0, omega_0 - omega_r)

One pass sums the products of all its terms. From those sums it can be fitted under every likely
mistake, with no second pass. Where the speed is not logged, only the stator's half is used.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import AXES, CURRENTS, N_SIGNALS, N_STATES, SPEED, VOLTAGES
from mrarl_ros.io.log import Block
from mrarl_ros.mrarl.step import TOLERANCE

# Of the residual, as a share of the voltages. A healthy, rough drive leaves under 0.05.
POOR = 0.2  # from here on, the data as they are do not fit
BETTER = 3.0  # a mistake explains that if mending it makes the residual this much smaller
OFF = 4.0  # factor by which a nameplate's inductances may be wrong
FEWEST = 50  # equations that it takes to say anything
_POOLED = 4  # intervals in each equation, which averages the noise out of the slopes
_SHIFTS = 3  # rows from which the voltage of an interval may come

_I = np.eye(N_STATES)
_STATOR = np.diag([1.0] * AXES + [0.0] * AXES)
_ROTOR = _I - _STATOR
_TURN = np.kron(np.eye(2), [[0.0, -1.0], [1.0, 0.0]])
_SUM = np.tile(np.eye(AXES), (2, 2))
# The terms, four columns each. These matrices pick them from a row.
_SLOPE, _MEAN, _MEAN_BY_SPEED, *_VOLTAGE = np.split(np.eye((3 + _SHIFTS) * N_STATES), 3 + _SHIFTS)


class Cause(NamedTuple):
    """A likely mistake, and the `--column` options that would mend it in a CSV file."""

    text: str
    columns: tuple[str, ...] = ()


class _Mending(NamedTuple):
    cause: Cause
    currents: Array = _I
    voltages: Array = _I
    speed: float = 1.0
    shift: int = 0


class Diagnosis:
    """Takes a log block by block, in constant memory."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._sums = np.zeros((_SLOPE.shape[1],) * 2)
        self._equations, self._has_speed = 0, False

    def add(self, block: Block) -> None:
        """Take consecutive states. Gaps, holes and wild values are left out."""
        stamps, signals = block
        h, now, before = self._design.h, slice(_SHIFTS, None), slice(_SHIFTS - 1, -1)
        if len(stamps) <= _SHIFTS:
            return
        x, u = signals[:, :N_STATES], signals[:, N_STATES:N_SIGNALS]
        if not self._equations:
            self._has_speed = bool(np.isfinite(signals[:, N_SIGNALS:]).any())
        with np.errstate(all="ignore"):
            mean = (x[now] + x[before]) / 2
            speed = signals[now, N_SIGNALS:] if self._has_speed else 0.0
            voltages = (u[_SHIFTS - shift : len(u) - shift] for shift in range(_SHIFTS))
            terms = np.hstack([(x[now] - x[before]) / h, mean, speed * mean, *voltages])
        regular = np.abs((stamps[now] - stamps[before]) / 1e9 - h) <= TOLERANCE * h
        terms = terms[regular & (np.abs(terms) < 1e30).all(axis=1)]
        if len(terms) >= _POOLED:
            sizes = np.abs(terms).reshape(len(terms), -1, N_STATES).max(axis=2)
            terms = terms[(sizes <= 10 * np.quantile(sizes, 0.98, axis=0)).all(axis=1)]
            count = len(terms) // _POOLED
            pooled = terms[: count * _POOLED].reshape(count, _POOLED, len(self._sums)).mean(axis=1)
            self._sums += pooled.T @ pooled
            self._equations += count

    def cause(self, *, suspected: bool) -> Cause | None:
        """Return the likeliest mistake, if one explains a poor fit, or any that is `suspected`."""
        driven = np.trace(_STATOR @ _VOLTAGE[0] @ self._sums @ _VOLTAGE[0].T) > 0
        if self._equations < FEWEST or not driven or self._design.motor.model != "physical":
            return None
        as_it_is = _Mending(Cause(""))
        residual, _ = self._fit(as_it_is, OFF)
        if residual < (POOR / 4 if suspected else POOR):
            return None
        fits = [(self._fit(mending, OFF)[0], mending.cause) for mending in self._mendings()]
        best = min(share for share, _ in fits)
        if BETTER * best < residual:  # of several that do as well, the commonest is listed first
            text, columns = next(cause for share, cause in fits if share <= 1.2 * best + 1e-3)
            return Cause(f"most likely, {text}", columns)
        free, (Lm, *_) = self._fit(as_it_is, 1e6)
        ratio = Lm / self._design.motor.Lm
        if BETTER * free < residual and not 1 / OFF < ratio < OFF:
            return Cause(
                f"they fit one with Lm near {Lm:.2g} H, not motor.Lm = {self._design.motor.Lm:.3g} "
                "H: give this machine's nameplate with --params-file, or check the signals' scale"
            )
        return None

    def _fit(self, mending: _Mending, off: float) -> tuple[float, Array]:
        """Return the residual's share, and Lm, leak1, R1, leak2, R2 within `off` of the plate's."""
        from scipy.optimize import lsq_linear

        motor, T = self._design.motor, mending.currents
        windings = (_STATOR, _ROTOR) if self._has_speed else (_STATOR,)

        def emf(flux: Array) -> Array:
            turning = motor.omega_0 * _MEAN, mending.speed * _MEAN_BY_SPEED
            terms = flux @ T @ _SLOPE + _TURN @ flux @ T @ turning[0]
            return np.asarray(terms - _ROTOR @ _TURN @ flux @ T @ turning[1])

        maps, plate = [emf(_SUM)], [motor.Lm]
        leak = (motor.L1 + motor.L2) / 2 - motor.Lm
        for winding, R in zip(windings, self._design.nominal, strict=False):
            maps += [emf(winding), winding @ T @ _MEAN]
            plate += [leak, max(R, abs(motor.omega_0) * leak / 10, 1e-9)]
        scaled = [size * term for size, term in zip(plate, maps, strict=True)]
        rows = sum(windings) @ np.array([*scaled, mending.voltages @ _VOLTAGE[mending.shift]])
        gram = np.einsum("aij,jk,bik->ab", rows, self._sums, rows)
        if not gram[-1, -1] > 0:
            return 1.0, np.array(plate)
        squares, axes = np.linalg.eigh(gram / gram[-1, -1])
        root = np.sqrt(squares.clip(0))[:, None] * axes.T
        least = [1 / off] + [0.0] * (len(plate) - 1)
        found = lsq_linear(root[:, :-1], root[:, -1], (least, off), method="bvls")
        return float(np.linalg.norm(found.fun)), found.x * plate

    def _mendings(self) -> Iterator[_Mending]:
        """Yield the mistakes, the commonest first."""
        for field, names, unit in (("currents", CURRENTS, "A"), ("voltages", VOLTAGES, "V")):
            for text, matrix in _mistakes(field, names, unit):
                cause = Cause(text, _options(field, names, matrix))
                yield _Mending(cause, *((matrix, _I) if field == "currents" else (_I, matrix)))
        both = (
            ("the rotor's angle is 180° off", _STATOR - _ROTOR),
            ("the q axis lags the d axis, and must lead it", np.diag([1.0, -1.0, 1.0, -1.0])),
        )
        for text, matrix in both:
            options = _options("currents", CURRENTS, matrix), _options("voltages", VOLTAGES, matrix)
            yield _Mending(Cause(text, options[0] + options[1]), matrix, matrix)
        for shift in range(1, _SHIFTS):
            text = f"each voltage acted {shift} row(s) later: these are commands, and each row "
            yield _Mending(Cause(f"{text}must have the voltage that led to it"), shift=shift)
        poles = self._design.motor.pole_pairs
        for text, factor in (
            ("the speed has the wrong sign", -1),
            ("the speed is mechanical, and must be electrical", poles),
            ("the speed is in rpm, and must be in electrical rad/s", poles * np.pi / 30),
        ):
            yield _Mending(Cause(text, (f"{SPEED}=*{factor:.7g}",)), speed=factor)


def _mistakes(what: str, names: tuple[str, ...], unit: str) -> Iterator[tuple[str, Array]]:
    """Yield what can be wrong with four signals, and the matrix that mends it."""
    swap = np.kron(np.eye(2), [[0.0, 1.0], [1.0, 0.0]])
    for whose, part in (("the", _I), ("the stator's", _STATOR), ("the rotor's", _ROTOR)):
        rest = _I - part
        yield f"{whose} {what} have the wrong sign", rest - part
        yield f"{whose} {what} are in m{unit}, not {unit}", rest + part / 1e3
        yield f"{whose} {what} have d and q swapped", rest + part @ swap
    for name, axis in zip(names, _I, strict=True):
        yield f"{name} has the wrong sign", _I - 2 * np.diag(axis)
    yield f"the stator's and the rotor's {what} are swapped", _SUM - _I
    yield f"the {what} are in k{unit}, not {unit}", 1e3 * _I


def _options(group: str, names: tuple[str, ...], matrix: Array) -> tuple[str, ...]:
    if (matrix == matrix[0, 0] * _I).all():
        return (f"{group}=*{matrix[0, 0]:g}",)
    return tuple(
        f"{names[row]}=*{matrix[row, at]:g}" if row == at else f"{names[row]}={names[at]}"
        for row, at in zip(*matrix.nonzero(), strict=True)
        if matrix[row, at] != _I[row, at]
    )
