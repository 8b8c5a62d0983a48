"""Find from an excerpt how to turn a log into aligned, referred dq rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrarl_ros.analysis.logs import encoder, rheostat, voltage_delay
from mrarl_ros.analysis.logs.encoder import AngleReading
from mrarl_ros.analysis.logs.expectation import ANGLE_TOLERANCE, FREQUENCY_TOLERANCE, Expectation
from mrarl_ros.analysis.logs.first_guess import FirstGuess, StatorFit, VoltageEquations, rms
from mrarl_ros.analysis.logs.frame import FrameTransform, Supply, logged_angle
from mrarl_ros.analysis.logs.rheostat import Rheostat
from mrarl_ros.analysis.logs.vectors import (
    INSTANTANEOUS,
    PAST_INTERVAL,
    Complex,
    Vectors,
    acting_voltage,
    space_vector,
)
from mrarl_ros.dfim.signals import CURRENTS
from mrarl_ros.io import terminals
from mrarl_ros.io.log import Block, Rewiring
from mrarl_ros.settings.from_nameplate import GRID_FREQUENCIES

# The operating point has moved if the excitation is above either of these shares: of the rated
# current, which sensor offsets stay below, or of the rms current, for a log of any scale.
MIN_EXCITATION_OF_RATED, MIN_EXCITATION_OF_RMS = 0.04, 0.15
SHORTED_VOLTAGE = 1e-3  # share of the stator's voltage below which the rotor counts as shorted
FIRST_WINDOWS, STEADY_FLUX = 6, 0.1  # after switching on, the flux swings by more than this share
TIE_FACTOR = 1.2  # residuals within this factor of the best one fit equally well
GRID_TOLERANCE = 0.01  # share by which a grid's frequency may be off 50 or 60 Hz


class LogExcerpt(NamedTuple):
    """Rows of `even_rows.EvenRows` that are in memory."""

    block: Block
    signals: Sequence[str]
    period: float
    is_resampled: bool

    @property
    def has_phases(self) -> bool:
        """Whether it is of a phase log."""
        return CURRENTS[0] not in self.signals

    def rewired(self, rewiring: Rewiring) -> LogExcerpt:
        """Return the excerpt as it would be read with other `--column` options."""
        columns = dict(zip(self.signals, self.block.signals.T, strict=True))
        read = {name: factor * columns[source] for name, (source, factor) in rewiring.items()}
        taken = {source for source, _ in rewiring.values()}
        read = {name: values for name, values in columns.items() if name not in taken} | read
        signals = [*(n for n in columns if n in read), *(n for n in read if n not in columns)]
        block = Block(self.block.stamps, np.column_stack([read[name] for name in signals]))
        return self._replace(block=block, signals=signals)


class Framing(NamedTuple):
    """The arguments of a phase log's `FrameTransform`."""

    supply: Supply
    encoder: AngleReading
    grid: bool

    def transform(self, signals: Sequence[str], period: float) -> FrameTransform:
        """Return a transform for one pass over the log."""
        return FrameTransform(signals, period, self.supply, self.encoder, grid=self.grid)


@dataclass(frozen=True)
class Alignment:
    """What an excerpt showed.

    Attributes:
        framing: None for a dq log.
        delays: Of the stator's and the rotor's voltage, in rows.
        is_start: Whether the rotor is shorted, or the log begins as the stator is switched on.
        slip: The median of its magnitude, or NaN without the speed.
        is_excited: Whether the operating point moves, without which `guess` means nothing.
        unmet: What is wrong with `guess`, by the names of `Expectation.unmet`.
    """

    period: float
    framing: Framing | None
    delays: tuple[float, float]
    rheostat: Rheostat | None
    guess: FirstGuess
    is_start: bool
    slip: float
    is_excited: bool
    unmet: frozenset[str]

    @property
    def fits(self) -> bool:
        """Whether the log is of a machine like the expected one."""
        return self.is_excited and not self.unmet

    def acting_voltages(self, vectors: Vectors) -> tuple[Complex, Complex]:
        """Return u1 and u2 over the interval before each row."""
        voltages, (stator, rotor) = _Voltages(vectors, self.period, self.framing), self.delays
        u2 = self.rheostat.voltage(vectors) if self.rheostat else voltages.rotor(rotor)
        return voltages.stator(stator), u2


class _Voltages(NamedTuple):
    """The logged voltages, as they would have acted under any delays."""

    vectors: Vectors
    period: float
    framing: Framing | None

    def stator(self, delay: float) -> Complex:
        turn = self.vectors.frame_speed * self.period if self.framing else 0.0
        return acting_voltage(self.vectors.u1, delay, turn)

    def rotor(self, delay: float) -> Complex:
        slip = self.vectors.frame_speed - self.vectors.speed
        return acting_voltage(self.vectors.u2, delay, slip * self.period if self.framing else 0.0)


class _Trial(NamedTuple):
    """One way to bring the excerpt into a frame, and how well the stator's equation then fits."""

    voltages: _Voltages
    equations: VoltageEquations
    stator: StatorFit


def align(
    excerpt: LogExcerpt, expected: Expectation, max_residual: float = math.inf
) -> Alignment | None:
    """Return what the excerpt shows, or None if too little of it has currents and voltages.

    It gives up early, with None too, if the stator's equation leaves more than `max_residual`.
    """
    usual = [_usual_delay(excerpt, vector, expected) for vector in ("u1", "u2")]
    with np.errstate(all="ignore"):
        if not (trials := _trials(excerpt, expected, usual[0])):
            return None
        if (best := min(trial.stator.residual for trial in trials)) > max_residual:
            return None
        # Of trials that fit about equally, the likeliest comes first.
        voltages, equations, _ = next(
            t for t in trials if not t.stator.residual > TIE_FACTOR * best
        )
        vectors, period, framing = voltages
        grid = framing.grid if framing else bool(expected.grid)

        def fit_stator(delay: float) -> StatorFit:
            return equations.stator(voltages.stator(delay), dead_time=not grid)

        def acting(delay: float) -> tuple[Complex, Complex]:
            return voltages.stator(delay if shares_delay else usual[0]), voltages.rotor(delay)

        shares_delay = not grid and usual[0] == usual[1]
        is_shorted = rms(equations.mean(np.abs(vectors.u2))) < SHORTED_VOLTAGE * equations.voltage
        rotor_delay = usual[1]
        if not is_shorted:
            rotor_delay = voltage_delay.from_transients(vectors, period, acting, usual[1])
        stator_delay = rotor_delay if shares_delay else usual[0]
        if framing:
            stator_delay = voltage_delay.from_resistance(fit_stator, stator_delay, expected.R1)

        stator = fit_stator(stator_delay)
        steps = rheostat.find(equations, stator) if is_shorted and equations.has_speed else None
        u2 = steps.voltage(vectors) if steps else voltages.rotor(rotor_delay)
        guess = equations.machine(stator, u2)
        flux = stator.L1 * equations.i1 + stator.M * equations.i2
        is_start = is_shorted or bool(flux[:FIRST_WINDOWS].std() > STEADY_FLUX * rms(flux))
        slip = float(np.median(np.abs(1 - equations.mean(vectors.speed / vectors.frame_speed))))
        is_excited, unmet = _assess(equations, stator, guess, framing, expected)
    delays = stator_delay, rotor_delay
    found = guess, is_start, slip, is_excited, unmet
    return Alignment(period, framing, delays, steps, *found)


def _usual_delay(excerpt: LogExcerpt, vector: str, expected: Expectation) -> float:
    if excerpt.is_resampled or not excerpt.has_phases:
        return PAST_INTERVAL
    is_command = terminals.is_duty(terminals.source(vector, excerpt.signals) or "")
    return expected.delay_steps - PAST_INTERVAL if is_command else INSTANTANEOUS


def _trials(excerpt: LogExcerpt, expected: Expectation, delay: float) -> list[_Trial]:
    """Return a trial for each reading of a phase log's angle, or the one of a dq log."""
    block, signals, period, _ = excerpt
    if excerpt.has_phases:
        framed = [
            _Voltages(framing.transform(signals, period).transform(block), period, framing)
            for framing in _framings(excerpt, expected)
        ]
    else:
        framed = [_Voltages(Vectors.from_dq(block, expected.frequency), period, None)]
    trials = []
    for raw in framed:
        voltages = raw._replace(vectors=raw.vectors.without_spikes())
        equations = VoltageEquations(voltages.vectors, period)
        if equations.are_solvable:
            stator = equations.stator(voltages.stator(delay), dead_time=False)
            trials.append(_Trial(voltages, equations, stator))
    return trials


def _framings(excerpt: LogExcerpt, expected: Expectation) -> list[Framing]:
    block, signals, period, _ = excerpt
    times = (block.stamps - block.stamps[0]) / 1e9
    u1, i2 = (space_vector(block, signals, vector) for vector in ("u1", "i2"))
    supply = Supply.measured(times, u1, period)
    grid = expected.grid
    if grid is None:
        grid = supply.is_steady and terminals.source("u1", signals) != "d_s"
    u1 = u1.conj() if supply.swaps_phases else u1
    angle = logged_angle(block, signals)
    readings = encoder.candidates(times, angle, u1, i2, expected.pole_pairs, period)
    return [Framing(supply, reading, grid) for reading in readings]


def _assess(
    equations: VoltageEquations,
    stator: StatorFit,
    guess: FirstGuess,
    framing: Framing | None,
    expected: Expectation,
) -> tuple[bool, frozenset[str]]:
    """Return `Alignment.is_excited` and `Alignment.unmet`."""
    i1, i2 = equations.i1, equations.i2
    least = min(
        MIN_EXCITATION_OF_RATED * expected.current, MIN_EXCITATION_OF_RMS * max(rms(i1), rms(i2))
    )
    current = max(rms(i1), rms(i2) / guess.turns_ratio)
    unmet = expected.unmet(guess, current, rms(stator.L1 * i1 + stator.M * i2))
    if not framing and abs(guess.offset) > ANGLE_TOLERANCE:
        unmet.add("rotor angle")
    if framing and framing.grid:
        speed = framing.supply.speed
        is_mains = any(abs(speed / math.tau / hz - 1) < GRID_TOLERANCE for hz in GRID_FREQUENCIES)
        is_rated = abs(speed - abs(expected.frequency)) < FREQUENCY_TOLERANCE * speed
        if (expected.grid or is_mains) and not is_rated:
            unmet.add("frequency")
    return equations.excitation() > least, frozenset(unmet)
