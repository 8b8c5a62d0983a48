"""The table in a CSV file: its separator and header, and its rows as a stream."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from mrarl_ros import inputs
from mrarl_ros.errors import UserError
from mrarl_ros.io.columns import selection, units
from mrarl_ros.io.columns.choices import ROW, Choice
from mrarl_ros.io.columns.selection import Choices
from mrarl_ros.io.columns.units import TIME
from mrarl_ros.io.csv import cells, scope
from mrarl_ros.io.csv.text import TextFile

SEPARATORS = "\t;|, "
MAX_PREAMBLE_LINES = 500  # lines among which the header is sought
_MAX_PREAMBLE_CHARACTERS = 2 * inputs.MAX_LINE  # the search also ends after this many
_MAX_NUMERIC_LINES = 20  # and after this many lines of numbers, as the data have then begun
_MAX_SETTINGS_LINES = 40  # that a scope may put between the channels' names and the data
_RECENT_ROWS = 100  # that show how many decimals a complete last cell has
_PLAIN_NUMBERS = re.compile(r"([-+]?\d+(\.\d*)?([eE][-+]?\d+)?( |$))+")
_HEADER_COMMENT = re.compile(r"^\s*(#|%|//)\s*")  # as NumPy's savetxt writes it

TextRow = tuple[int, list[str]]  # the number of its line, and its cells


class _Header(NamedTuple):
    line: int  # the number of the last line above the data
    separator: str
    names: list[str]


class Table:
    """Finds the header: the line that names the most signals, under any separator.

    A table with no header has the numbers of its columns for names.

    Attributes:
        columns: The column of each signal.
        line: The number of the header's line.
        time_step: Seconds for each row or each count of the time column, from a scope's settings.
    """

    def __init__(
        self,
        text: TextFile,
        choices: Choices,
        topic: str | None,
        warn: Callable[[str], None],
    ) -> None:
        self._text, self._warn = text, warn
        self._header = header = _find_header(text.lines(), choices)
        self.line = max(1, header.line)
        lines = itertools.islice(text.lines(), header.line)
        settings = [_cells(line, header.separator) for line in lines]
        self._start, self._last_line = header.line, ""
        below = self._settings_below_header()
        self.time_step: float | None = None
        choices = self._with_scope_time(choices, settings + below, below)
        try:
            self.columns = selection.find(header.names, choices, topic)
        except UserError as error:
            raise UserError(f"line {self.line}: {error}") from None
        self._places = [column.position for column in self.columns.values() if column.position >= 0]
        if unit_row := scope.unit_row(settings + below):
            self._take_units(unit_row)

        widths, first = Counter[int](), (0, [""])
        for line, row in itertools.islice(self._split(), MAX_PREAMBLE_LINES):
            if line > self._start and self._has_values(row):
                first = first if widths else (line, row)
                widths[len(row)] += 1
            elif not widths:
                self._start = max(line, self._start)
                self._take_units([] if unit_row or self._has_values(row) else row)
        if not widths:
            raise UserError(f"has no rows of numbers below its header, which is line {self.line}")
        common = max(widths, key=lambda width: (widths[width], width))
        self._width = common if common > max(self._places) else len(header.names)
        self._header_width = len(header.names)
        if header.separator == " " and common != self._header_width:
            raise self._width_error(*first)

    def rows(self) -> Iterator[TextRow]:
        """Yield the rows that hold values, each long enough for every column."""
        latest: deque[str] = deque(maxlen=_RECENT_ROWS)  # the last cell of each row
        width, header_width, first = self._width, self._header_width, self._places[0]
        surplus = slice(min(width, header_width), None)  # cells that must be empty
        rows = (row for row in self._split() if row[0] > self._start and any(row[1]))
        waiting = next(rows, None)
        while waiting:
            (line, row), waiting = waiting, next(rows, None)
            regular = len(row) == width and not any(row[header_width:])
            if not (regular and row[first][-1:].isdigit()) and self._is_text(line, row):
                continue
            if not waiting and self._is_cut(row, latest):
                self._warn(f"line {line} is cut short, and left out")
            elif regular or (len(row) >= width and not "".join(row[surplus]).strip()):
                latest.append(row[width - 1])
                yield line, row
            else:
                raise self._width_error(line, row)

    def _settings_below_header(self) -> list[list[str]]:
        """Return the lines that begin with a label, unless the rows of data do so too."""
        rows = [row for row in itertools.islice(self._split(), MAX_PREAMBLE_LINES) if any(row[1])]
        labelled = list(itertools.takewhile(lambda row: cells.is_word(row[1][0]), rows))
        if len(labelled) == len(rows) or len(labelled) > _MAX_SETTINGS_LINES:
            return []
        if labelled and scope.names_channels(self._header.names):  # numbers, but no data
            self._start = labelled[-1][0]
        return [row for _, row in labelled]

    def _with_scope_time(
        self, choices: Choices, settings: scope.Lines, below: scope.Lines
    ) -> Choices:
        """Return the choices with the time of a scope, whose header may have no name for it."""
        names, chosen = self._header.names, choices.get(TIME, Choice())
        if chosen.name:
            return choices
        period, column = scope.sample_period(settings), ""
        rows = (row for _, row in itertools.islice(self._split(), MAX_PREAMBLE_LINES) if any(row))
        first = next((row for row in rows if not cells.is_word(row[0])), [""])
        if scope.counts_rows(names):
            self.time_step = period
        elif not any(map(selection.is_time, names)):
            is_named_below = any(selection.is_time(row[0]) for row in below)
            if (is_named_below or scope.names_channels(names)) and cells.is_value(first[0]):
                column = names[0] or "1"
            elif period:
                column, self.time_step = ROW, period
        return {**choices, TIME: chosen._replace(name=column)}

    def _split(self) -> Iterator[TextRow]:
        def lines() -> Iterator[str]:
            for text in itertools.islice(self._text.lines(), above, None):
                self._last_line = text
                yield text.strip() if separator == " " else text

        above, separator, _ = self._header
        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        line = above + 1
        try:
            for row in reader:
                if reader.line_num + above > line and len(row) < len(self._header.names):
                    raise csv.Error
                yield line, row
                line = reader.line_num + above + 1
        except csv.Error:
            raise UserError(f"line {line}: a quotation mark opens, and never closes") from None

    def _has_values(self, row: list[str]) -> bool:
        """Return whether a row holds data. A scope may put a few numbers in its row of units."""
        signal_cells = [row[at] for at in self._places if at < len(row)]
        if signal_cells and _PLAIN_NUMBERS.fullmatch(" ".join(signal_cells)):
            return True
        values = sum(map(cells.is_value, signal_cells))
        return values > sum(map(cells.is_word, signal_cells))

    def _is_text(self, line: int, row: list[str]) -> bool:
        """Return whether a row is a comment, a footer or a repeated header rather than data."""
        filled = [cell for cell in row if cell.strip()]
        if not filled:
            return True
        if _HEADER_COMMENT.match(row[0]) and len(row) != self._width:
            return True
        if any(map(cells.is_value, filled)):
            return False
        if not any(map(cells.is_word, filled)):
            return len(row) != self._width
        self._warn(f"line {line} holds text and no numbers, and is left out")
        return True

    def _take_units(self, row: Sequence[str]) -> None:
        for signal, column in self.columns.items():
            if not column.unit and 0 <= column.position < len(row):
                self.columns[signal] = column._replace(unit=units.plain_unit(row[column.position]))

    def _is_cut(self, last: list[str], latest: Iterable[str]) -> bool:
        """Return whether the last row is truncated: it has too few cells or final decimals."""
        if len(last) < self._width:
            return True
        at = self._width - 1
        if self._last_line.endswith("\n") or len(last) > self._width or at not in self._places:
            return False
        shortest = min((_decimals(cell) for cell in latest if cell), default=0)
        return _decimals(last[at]) < shortest or not cells.is_number(last[at])

    def _width_error(self, line: int, row: list[str]) -> UserError:
        causes = {
            ",": ". If its numbers have commas in them, save the file with semicolons or tabs",
            " ": ". Where spaces separate the cells, a name must have none, and no cell be empty",
        }
        separator_is_suspect = len(row) > self._header_width or self._header.separator == " "
        return UserError(
            f"line {line} has {len(row)} cell(s), and the header {self._header_width}"
            + causes.get(self._header.separator, "") * separator_is_suspect
        )


def _decimals(cell: str) -> int:
    return len(re.sub(r"^[-+]?\d*", "", cell.strip()))


def _find_header(lines: Iterator[str], choices: Choices) -> _Header:
    best, best_score = None, (False, 0, 0, 0)
    numeric_lines = characters = 0
    for number, line in enumerate(itertools.islice(lines, MAX_PREAMBLE_LINES), start=1):
        splits = {separator: _cells(line, separator) for separator in SEPARATORS}
        numeric = [s for s, row in splits.items() if len(row) > 1 and _all_values(row)]
        if any(scope.names_channels(r) or scope.numbers_channels(r) for r in splits.values()):
            numeric = []
        for separator in numeric[:1] or splits:
            names = splits[separator]
            if numeric:
                names = [str(place) for place in range(1, len(names) + 1)]
            signals = selection.count_signals(names, choices)
            score = (
                scope.names_channels(names),
                signals,
                separator != " ",
                len(names) - bool(numeric),
            )
            if len(names) > 1 and score > best_score:
                best, best_score = _Header(number - bool(numeric), separator, names), score
        numeric_lines += bool(numeric)
        characters += len(line)
        if numeric_lines > _MAX_NUMERIC_LINES or characters > _MAX_PREAMBLE_CHARACTERS:
            break
    if best is None or not (best_score[1] or numeric_lines):
        raise UserError("is not a ROS 2 bag, and not a CSV table either: it has no rows of numbers")
    return best


def _all_values(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    return sum(map(cells.is_value, filled)) > len(filled) / 2


def _cells(line: str, separator: str) -> list[str]:
    text = _HEADER_COMMENT.sub("", line).strip(" \n\ufeff")
    try:
        row = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in row]
