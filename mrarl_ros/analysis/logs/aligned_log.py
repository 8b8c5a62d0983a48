"""A log as aligned, referred dq rows, whatever it was recorded as."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrarl_ros.analysis.logs.survey import Survey
from mrarl_ros.analysis.logs.vectors import MAX_DELAY, PAST_INTERVAL, Vectors, is_gap
from mrarl_ros.control import registry
from mrarl_ros.control.machine.excitation import LEAST_SLIP
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.io.log import Block, DriveLog, Progress
from mrarl_ros.settings.from_nameplate import is_guessed

MAX_RESISTANCE_FACTOR = 4.0  # by which a first guess from the data may differ from the nameplate's
MIN_LEAKAGE = 0.005  # of a winding, as a share of Lm; a lower first guess is not believed

_BEFORE, _AFTER = MAX_DELAY + 1, 1  # rows around a row that its acting voltage may come from


class AlignedLog(DriveLog):
    """Streams another log in the form that a `Drive` takes.

    Attributes:
        turns_ratio: By which the rotor's values are referred.
        held_out: The last rows of a phase log, which `blocks` keeps back to test the result on.
    """

    def __init__(self, log: DriveLog, survey: Survey) -> None:
        self._log, self._survey, self._rows = log, survey, survey.rows
        self.path, self.files, self.topic = log.path, log.files, log.topic
        self.count, self.origin, self.warnings = survey.rows.count, log.origin, log.warnings
        self.echoed = log.has_phases or log.echoed
        found = survey.require_alignment() if log.has_phases else survey.alignment
        self._alignment = found = found if found and found.fits else None
        self.held_out: Block | None = None
        self.turns_ratio, self._offset = 1.0, 0.0
        if found and (found.framing or not survey.expected.is_referred(found.guess)):
            self.turns_ratio = found.guess.turns_ratio
            self._offset = found.guess.offset if found.framing else 0.0

    @property
    def differs(self) -> bool:
        """Whether its rows differ from those of the log itself."""
        found, rows = self._alignment, self._rows
        if found and (found.framing or found.rheostat or found.delays != (PAST_INTERVAL,) * 2):
            return True
        return self.turns_ratio != 1 or rows.variable_step or rows.repeats_times

    def require_voltages(self) -> None:
        """Raise a `UserError` if the log has no voltages."""
        self._log.require_voltages()

    def period(self) -> float | None:
        """Return the interval between the rows, in s."""
        return self._rows.period

    def blocks(self, delay_steps: int, progress: Progress = lambda _: None) -> Iterator[Block]:
        """Yield the rows to learn from, and call `progress` with the log's rows read so far."""
        found = self._alignment
        if not found:
            yield from self._rows.blocks(progress)
            return
        if not found.framing:
            yield from self._aligned(progress)
            return
        for new in self._aligned(progress):
            rows = self.held_out.followed_by(new) if self.held_out else new
            split = max(0, len(rows.stamps) - self._survey.held_out_rows)
            self.held_out = rows.part(slice(split, None))
            if split:
                yield rows.part(slice(split))

    def parameters(self, values: Values) -> Values:
        """Return what the log shows of the parameters: its frame, and a first guess of the circuit.

        That replaces only what the user left to the nameplate's typical values.
        """
        if not (found := self._alignment):
            return {}
        guess, shown = found.guess, dict[str, Any]()
        if found.framing:
            # On the grid, the identifier starts from a steady state and learns Lm from the slip.
            # A start on the grid lacks the one, and synchronous running the other. They
            # are identified as if from an inverter, which assumes neither.
            suits_grid = not found.is_start and found.slip > LEAST_SLIP
            stator = "grid" if found.framing.grid and suits_grid else "inverter"
            shown = {"motor.omega_0": found.framing.supply.speed, "motor.stator": stator}
        if not (has_nameplate(values) and registry.selected(values).learns_inductances):
            return shown
        for name, resistance in (("motor.R1", guess.R1), ("motor.R2", guess.R2)):
            if is_guessed(values, name) and math.isfinite(resistance):
                limits = values[name] / MAX_RESISTANCE_FACTOR, values[name] * MAX_RESISTANCE_FACTOR
                shown[name] = float(np.clip(resistance, *limits))
        if all(is_guessed(values, f"motor.{name}") for name in ("L1", "L2", "Lm")):
            typical = guess.Lm * (values["motor.L1"] / values["motor.Lm"] - 1)
            L = guess.Lm + (guess.leakage if guess.leakage > MIN_LEAKAGE * guess.Lm else typical)
            shown |= {"motor.L1": L, "motor.L2": L, "motor.Lm": guess.Lm}
        return shown

    def summary(self) -> dict[str, Any]:
        """Return how the log was read, for JSON. Times are in s, and angles in electrical rad."""
        facts: dict[str, Any] = {"turns_ratio": self.turns_ratio}
        if self._rows.is_resampled:
            facts["resampled_to"] = 1 / (self._rows.period or math.nan)
        if not (found := self._alignment):
            return facts
        start = PAST_INTERVAL if self._rows.is_resampled else 0.0
        if found.framing or found.delays != (PAST_INTERVAL,) * 2:
            facts["voltage_delays"] = [(delay - start) * found.period for delay in found.delays]
        if found.rheostat:
            facts["rheostat"] = {
                "times": ((found.rheostat.steps - self.origin) / 1e9).tolist(),
                "resistances": (found.rheostat.resistances * self.turns_ratio**2).tolist(),
            }
        if found.framing:
            supply, encoder, grid = found.framing
            swapped = {"stator": supply.swaps_phases, "rotor": encoder.swaps_rotor_phases}
            facts |= {
                "stator": "grid" if grid else "inverter",
                "frequency": supply.speed / math.tau,
                "angle": encoder.describe(),
                "encoder_offset": self._offset,
                "reversed_phase_order": [name for name, is_so in swapped.items() if is_so],
            }
        return facts

    def _aligned(self, progress: Progress) -> Iterator[Block]:
        found, kept = self._alignment, None
        assert found
        framing, to_stator = found.framing, cmath.exp(1j * self._offset)
        transform = framing and framing.transform(self._rows.signals, found.period)
        for block in self._rows.blocks(progress):
            if not len(block.stamps):
                continue
            new = transform.transform(block) if transform else Vectors.from_dq(block)
            vectors = kept.followed_by(new) if kept else new
            kept = vectors.part(slice(-_BEFORE - _AFTER, None))
            if len(vectors.stamps) <= _BEFORE + _AFTER:
                continue
            u1, u2 = found.acting_voltages(vectors)
            i2, u2 = vectors.i2 * to_stator / self.turns_ratio, u2 * to_stator * self.turns_ratio
            gaps = np.r_[False, is_gap(vectors.stamps, found.period)]
            usable = np.correlate(gaps, np.ones(_BEFORE + 1 + _AFTER)) == 0
            angles = vectors.angles - [0.0, self._offset]
            rows = vectors._replace(i2=i2, u1=u1, u2=u2, angles=angles).part(
                slice(_BEFORE, -_AFTER)
            )
            if found.rheostat:
                usable &= ~found.rheostat.is_switching(rows.stamps)
            yield rows.part(usable & np.isfinite(np.sum(rows[1:5], axis=0))).to_dq()
