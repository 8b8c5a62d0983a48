"""Find out why a log fits no machine: a wrong sign, order, scale or time shift of its signals.

The voltage equation is linear in the resistances and inductances:

    u = R i + (d/dt + Ω J)(leak i + Lm (i1 + i2))        Ω = diag(omega_0, omega_0 - omega_r)

One pass over the log accumulates the Gram matrix of all its terms. From that matrix, the equation
is fitted by least squares under each candidate correction of the signals, with no second pass.
Where the speed is not logged, only the stator's equation is used.

A residual is relative: the rms error of the equation over the rms voltage.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import AXES, CURRENTS, N_STATES, SPEED, VOLTAGES
from mrarl_ros.io.log import Block
from mrarl_ros.mrarl.step import TOLERANCE

# Residual from which the data do not fit. A healthy, non-ideal drive leaves less than 0.05.
MISMATCH_RESIDUAL = 0.2
# The same, when the drive has already reported a mismatch and only its cause is sought.
SUSPECTED_RESIDUAL = 0.05
# Factor by which a correction must reduce the residual to count as the explanation.
MIN_IMPROVEMENT = 3.0
# Corrections within this factor of the best residual, plus this margin, fit equally well.
TIE_FACTOR, TIE_MARGIN = 1.2, 1e-3
# Factor by which a nameplate value may be wrong. Wider bounds would absorb a wrong signal scale.
NAMEPLATE_TOLERANCE = 4.0
# The factor for a fit that ignores the nameplate, to tell whether the log is of another machine.
UNBOUNDED = 1e6
# Equations needed for a diagnosis: ten for each unknown.
MIN_EQUATIONS = 50
# Intervals that are averaged into one equation, which reduces the noise of the derivatives.
INTERVALS_PER_EQUATION = 4
# Rows from which the voltage of an interval may come: its own, or up to two periods of delay.
VOLTAGE_SHIFTS = 3
# A term is an outlier above this factor times this quantile of its block. One spike would
# otherwise dominate the sums of squares.
OUTLIER_FACTOR, OUTLIER_QUANTILE = 10, 0.98
# Larger terms, and NaN, are dropped first, so that no product overflows.
MAX_TERM = 1e30
# A resistance is scaled by at least the leakage reactance over this ratio, and by MIN_RESISTANCE
# ohm, so that a nameplate with zero resistance leaves room for the true one.
MAX_REACTANCE_RATIO, MIN_RESISTANCE = 10, 1e-9

_I = np.eye(N_STATES)
_STATOR = np.diag([1.0] * AXES + [0.0] * AXES)
_ROTOR = _I - _STATOR
_J = np.kron(np.eye(2), [[0.0, -1.0], [1.0, 0.0]])  # rotates both windings' vectors by 90°
_MAGNETISING = np.tile(np.eye(AXES), (2, 2))  # gives i1 + i2 for both windings
# A row of terms has four columns for each: di/dt, the mean of i over the interval, omega_r times
# that mean, and the voltage under each shift. These matrices select them from the row.
_DERIVATIVE, _MEAN, _SPEED_TIMES_MEAN, *_VOLTAGE = np.split(
    np.eye((3 + VOLTAGE_SHIFTS) * N_STATES), 3 + VOLTAGE_SHIFTS
)


class MismatchCause(NamedTuple):
    """A likely error in the signals, and the `--column` options that correct it in a CSV file."""

    text: str
    columns: tuple[str, ...] = ()


class _Correction(NamedTuple):
    """The matrices, speed factor and voltage shift in rows that would undo one cause."""

    cause: MismatchCause
    currents: Array = _I
    voltages: Array = _I
    speed: float = 1.0
    shift: int = 0


class SignalDiagnosis:
    """Accumulates a log block by block, in constant memory, and names the cause of a mismatch."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._gram = np.zeros((_DERIVATIVE.shape[1],) * 2)
        self._equations, self._has_speed = 0, False

    def add(self, block: Block) -> None:
        """Add consecutive measurements. Gaps, missing values and outliers are left out."""
        stamps, x, u, h = block.stamps, block.currents, block.voltages, self._design.h
        now, before = slice(VOLTAGE_SHIFTS, None), slice(VOLTAGE_SHIFTS - 1, -1)
        if len(stamps) <= VOLTAGE_SHIFTS:
            return
        if not self._equations:
            self._has_speed = bool(np.isfinite(block.speed).any())
        with np.errstate(all="ignore"):
            mean = (x[now] + x[before]) / 2
            speed = block.speed[now] if self._has_speed else 0.0
            voltages = (u[VOLTAGE_SHIFTS - k : len(u) - k] for k in range(VOLTAGE_SHIFTS))
            terms = np.hstack([(x[now] - x[before]) / h, mean, speed * mean, *voltages])
        regular = np.abs((stamps[now] - stamps[before]) / 1e9 - h) <= TOLERANCE * h
        terms = terms[regular & (np.abs(terms) < MAX_TERM).all(axis=1)]
        if len(terms) >= INTERVALS_PER_EQUATION:
            sizes = np.abs(terms).reshape(len(terms), -1, N_STATES).max(axis=2)
            limits = OUTLIER_FACTOR * np.quantile(sizes, OUTLIER_QUANTILE, axis=0)
            terms = terms[(sizes <= limits).all(axis=1)]
            count = len(terms) // INTERVALS_PER_EQUATION
            shape = count, INTERVALS_PER_EQUATION, len(self._gram)
            equations = terms[: count * INTERVALS_PER_EQUATION].reshape(shape).mean(axis=1)
            self._gram += equations.T @ equations
            self._equations += count

    def cause(self, *, suspected: bool) -> MismatchCause | None:
        """Return the likeliest cause of a poor fit, or None if the fit is good or unexplained.

        `suspected` says that the drive has reported a mismatch, which lowers the threshold.
        """
        motor = self._design.motor
        has_voltage = np.trace(_STATOR @ _VOLTAGE[0] @ self._gram @ _VOLTAGE[0].T) > 0
        if self._equations < MIN_EQUATIONS or not has_voltage or motor.model != "physical":
            return None
        uncorrected = _Correction(MismatchCause(""))
        residual, _ = self._fit(uncorrected)
        if residual < (SUSPECTED_RESIDUAL if suspected else MISMATCH_RESIDUAL):
            return None
        fits = [(self._fit(correction)[0], correction.cause) for correction in self._corrections()]
        best = min(corrected for corrected, _ in fits)
        if MIN_IMPROVEMENT * best < residual:  # of several that fit equally, take the commonest
            tied = TIE_FACTOR * best + TIE_MARGIN
            text, columns = next(cause for corrected, cause in fits if corrected <= tied)
            return MismatchCause(f"most likely, {text}", columns)
        unbounded, (Lm, *_) = self._fit(uncorrected, UNBOUNDED)
        near_nameplate = 1 / NAMEPLATE_TOLERANCE < Lm / motor.Lm < NAMEPLATE_TOLERANCE
        if MIN_IMPROVEMENT * unbounded < residual and not near_nameplate:
            return MismatchCause(
                f"they fit one with Lm near {Lm:.2g} H, not motor.Lm = {motor.Lm:.3g} H: "
                "give this machine's nameplate with --params-file, or check the signals' scale"
            )
        return None

    def _fit(
        self, correction: _Correction, tolerance: float = NAMEPLATE_TOLERANCE
    ) -> tuple[float, Array]:
        """Return the least residual under a correction, and its Lm, leak1, R1, leak2 and R2.

        Each lies between 0 and `tolerance` times its nameplate value, and Lm is at least its
        nameplate value over `tolerance`.
        """
        from scipy.optimize import lsq_linear

        motor, T = self._design.motor, correction.currents
        windings = (_STATOR, _ROTOR) if self._has_speed else (_STATOR,)

        def emf(flux: Array) -> Array:
            """Return the map from a row of terms to (d/dt + Ω J) psi, for psi = flux i."""
            frame, rotor = motor.omega_0 * _MEAN, correction.speed * _SPEED_TIMES_MEAN
            terms = flux @ T @ _DERIVATIVE + _J @ flux @ T @ frame
            return np.asarray(terms - _ROTOR @ _J @ flux @ T @ rotor)

        regressors, nameplate = [emf(_MAGNETISING)], [motor.Lm]
        leak = (motor.L1 + motor.L2) / 2 - motor.Lm
        least_R = max(abs(motor.omega_0) * leak / MAX_REACTANCE_RATIO, MIN_RESISTANCE)
        for winding, R in zip(windings, self._design.nominal, strict=False):
            regressors += [emf(winding), winding @ T @ _MEAN]
            nameplate += [leak, max(R, least_R)]
        scaled = [value * term for value, term in zip(nameplate, regressors, strict=True)]
        rows = sum(windings) @ np.array([*scaled, correction.voltages @ _VOLTAGE[correction.shift]])
        gram = np.einsum("aij,jk,bik->ab", rows, self._gram, rows)  # the voltage comes last
        if not gram[-1, -1] > 0:
            return 1.0, np.array(nameplate)
        eigenvalues, eigenvectors = np.linalg.eigh(gram / gram[-1, -1])
        root = np.sqrt(eigenvalues.clip(0))[:, None] * eigenvectors.T
        lower = [1 / tolerance] + [0.0] * (len(nameplate) - 1)
        solution = lsq_linear(root[:, :-1], root[:, -1], (lower, tolerance), method="bvls")
        return float(np.linalg.norm(solution.fun)), solution.x * nameplate

    def _corrections(self) -> Iterator[_Correction]:
        """Yield the candidate corrections, that of the commonest error first."""
        for group, names, unit in (("currents", CURRENTS, "A"), ("voltages", VOLTAGES, "V")):
            for text, matrix in _group_errors(group, names, unit):
                cause = MismatchCause(text, _options(group, names, matrix))
                yield _Correction(cause, *((matrix, _I) if group == "currents" else (_I, matrix)))
        frame_errors = (
            ("the rotor's angle is 180° off", _STATOR - _ROTOR),
            ("the q axis lags the d axis, and must lead it", np.diag([1.0, -1.0, 1.0, -1.0])),
        )
        for text, T in frame_errors:
            options = _options("currents", CURRENTS, T) + _options("voltages", VOLTAGES, T)
            yield _Correction(MismatchCause(text, options), T, T)
        for shift in range(1, VOLTAGE_SHIFTS):
            text = (
                f"each voltage acted {shift} row(s) later: these are commands, and each row must "
                "have the voltage that was applied over the interval before it"
            )
            yield _Correction(MismatchCause(text), shift=shift)
        pole_pairs = self._design.motor.pole_pairs
        for text, factor in (
            ("the speed has the wrong sign", -1),
            ("the speed is mechanical, and must be electrical", pole_pairs),
            ("the speed is in rpm, and must be in electrical rad/s", pole_pairs * np.pi / 30),
        ):
            yield _Correction(MismatchCause(text, (f"{SPEED}=*{factor:.7g}",)), speed=factor)


def _group_errors(group: str, names: tuple[str, ...], unit: str) -> Iterator[tuple[str, Array]]:
    """Yield each likely error of the four currents or voltages, and the matrix that corrects it."""
    swap = np.kron(np.eye(2), [[0.0, 1.0], [1.0, 0.0]])
    for whose, part in (("the", _I), ("the stator's", _STATOR), ("the rotor's", _ROTOR)):
        rest = _I - part
        yield f"{whose} {group} have the wrong sign", rest - part
        yield f"{whose} {group} are in m{unit}, not {unit}", rest + part / 1e3
        yield f"{whose} {group} have d and q swapped", rest + part @ swap
    for name, axis in zip(names, _I, strict=True):
        yield f"{name} has the wrong sign", _I - 2 * np.diag(axis)
    yield f"the stator's and the rotor's {group} are swapped", _MAGNETISING - _I
    yield f"the {group} are in k{unit}, not {unit}", 1e3 * _I


def _options(group: str, names: tuple[str, ...], matrix: Array) -> tuple[str, ...]:
    """Return the `--column` options that apply a correction's matrix to these signals."""
    if (matrix == matrix[0, 0] * _I).all():
        return (f"{group}=*{matrix[0, 0]:g}",)
    return tuple(
        f"{names[row]}=*{matrix[row, at]:g}" if row == at else f"{names[row]}={names[at]}"
        for row, at in zip(*matrix.nonzero(), strict=True)
        if matrix[row, at] != _I[row, at]
    )
