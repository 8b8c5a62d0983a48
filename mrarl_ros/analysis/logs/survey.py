"""The first look at a log, before it is replayed. It holds one excerpt in memory at a time."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from mrarl_ros.analysis.logs.alignment import Alignment, LogExcerpt, align
from mrarl_ros.analysis.logs.diagnosis import Diagnosis
from mrarl_ros.analysis.logs.even_rows import EvenRows
from mrarl_ros.analysis.logs.expectation import Expectation
from mrarl_ros.errors import UserError
from mrarl_ros.io import terminals
from mrarl_ros.io.log import Block, DriveLog
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, TABLES

EXCERPT_TIME, MAX_EXCERPT_ROWS = 10.0, 60_000  # s, and rows
OVERLAP = 0.25  # share of an excerpt that the next one repeats, so that no step falls between them
MAX_DQ_EXCERPTS = 6  # a dq log can be replayed without an alignment, so the search ends sooner
MIN_PHASE_RATE = 500  # Hz: about ten samples in a period of the grid
# The end of a log is kept from the identifier, to test the result: this share, up to so many s.
HELD_OUT_SHARE, MAX_HELD_OUT_TIME = 0.2, 2.0

_UNMET = {  # what to check where no correction helps, the most basic first
    "equations": "Check which column is which, and that the angle belongs to these currents. If "
    "the angle is in counts and never wraps, give its scale: --column 'angle=*RAD_PER_COUNT'",
    "rotor voltage": "The rotor's voltages and currents disagree in scale or angle. Check the "
    "probes, the DC link's voltage, and whether the voltages are of phases or of pairs of lines",
    "": "The currents or the voltages are far from the machine's ratings. Check their scale",
}


class Survey:
    """Finds the first excerpt in which the operating point moves, and what it shows.

    Attributes:
        rows: The log's usable rows.
        alignment: None if no excerpt has enough rows with currents and voltages.
        held_out_rows: How many of the last rows are for testing the result.
    """

    def __init__(self, log: DriveLog, settings: Settings) -> None:
        self._log, values = log, settings[CONTROLLER]
        self._given = {n: values[n] for n in TABLES[CONTROLLER] if settings.is_users(CONTROLLER, n)}
        states_wiring = "motor.stator" in self._given or bool(log.announcements)
        with settings.blaming(CONTROLLER):
            self.expected = Expectation.from_settings(values, states_wiring=states_wiring)
        self.rows = EvenRows(log, values["delay_steps"])
        self.alignment: Alignment | None = None
        self.held_out_rows = 0
        if log.has_phases:
            self._require_usable_phases()
        if values["motor.model"] == "physical":
            self._search()

    @functools.cached_property
    def mismatch(self) -> str | None:
        """The mistake that keeps the log from fitting, with its correction, if one is found."""
        found = self.alignment
        if not found or found.fits or not found.is_excited:
            return None
        in_rpm = self._log.speed_is_in_rpm
        if not (
            cause := Diagnosis(self._excerpt, self.expected, found, self._given, in_rpm).cause()
        ):
            return None
        options = []
        if columns := self._log.column_options(cause.rewiring):
            options += ["--column", *(f"'{column}'" for column in columns)]
        if cause.parameters:
            options += [
                "--set",
                *(f"{CONTROLLER}.{n}={v:.6g}" for n, v in cause.parameters.items()),
            ]
        remedy = f". Try {' '.join(options)}" if options else ""
        return f"the data do not fit this machine: {cause.text}{remedy}"

    def require_alignment(self) -> Alignment:
        """Return the alignment, or raise a `UserError` that says why the log has none."""
        found = self.alignment
        if found and found.fits:
            return found
        if not found:
            flags = [name for name in self._log.signals if name in terminals.FLAGS]
            reason = "too few of its rows have currents in both windings and a stator voltage"
            reason += f", with {' and '.join(flags)} saying that the drive runs" * bool(flags)
        elif not found.is_excited:
            reason = (
                "its operating point does not change, and one operating point does not show the "
                "encoder's offset or the inductances. Log steps of the active and reactive power"
            )
        else:
            advice = next(text for name, text in _UNMET.items() if name in (*found.unmet, ""))
            reason = self.mismatch or f"the data fit no doubly fed machine like this one. {advice}"
        raise UserError(f"{self._log.path}: nothing is learned, as {reason}")

    def _search(self) -> None:
        excerpts = self._excerpts(self.rows.period) if self.rows.period else ()
        for number, excerpt in enumerate(excerpts, start=1):
            if self.rows.check_step(excerpt.block.stamps):  # a solver may begin with even steps
                self.alignment = None
                self._search()
                return
            if alignment := align(excerpt, self.expected):
                self._excerpt, self.alignment = excerpt, alignment
            is_last = number == MAX_DQ_EXCERPTS and not excerpt.has_phases
            if is_last or (alignment and alignment.is_excited):
                return

    def _require_usable_phases(self) -> None:
        path, period = self._log.path, self.rows.period
        if not self.expected.flux:
            raise UserError(
                f"{path} holds phase signals, which need the machine's nameplate: give it with "
                "--params-file. config/nameplate.yaml is a template"
            )
        if missing := terminals.missing(self.rows.signals):
            raise UserError(f"{path} has no values of {', '.join(missing)} in its first rows")
        if not period:
            raise UserError(f"{path}: the time does not advance")
        if round(1 / period) < MIN_PHASE_RATE:
            raise UserError(
                f"{path} is sampled at {1 / period:.3g} Hz, and phase signals need "
                f"{MIN_PHASE_RATE} Hz or more"
            )

    def _excerpts(self, period: float) -> Iterator[LogExcerpt]:
        """Yield overlapping stretches of the log, none of which has a row that is held out."""
        length = min(round(EXCERPT_TIME / period), MAX_EXCERPT_ROWS)
        self.held_out_rows = most = min(round(MAX_HELD_OUT_TIME / period), length // 4)
        rows: Block | None = None
        total = 0
        for block in self.rows.blocks():
            rows, total = rows.followed_by(block) if rows else block, total + len(block.stamps)
            while len(rows.stamps) >= length + most:
                yield LogExcerpt(
                    rows.part(slice(length)), self.rows.signals, period, self.rows.is_resampled
                )
                rows = rows.part(slice(max(1, round((1 - OVERLAP) * length)), None))
        self.held_out_rows = min(most, round(HELD_OUT_SHARE * total))
        if rows and len(rows.stamps) > self.held_out_rows + 1:
            learned = rows.part(slice(len(rows.stamps) - self.held_out_rows))
            yield LogExcerpt(learned, self.rows.signals, period, self.rows.is_resampled)
