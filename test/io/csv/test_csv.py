"""One table, saved in the ways that people and their programs save it."""

import datetime as dt
import gzip
import io
import tracemalloc

import numpy as np
import pytest

from mrarl_ros.errors import UserError
from mrarl_ros.io.csv.reader import CsvLog
from support.truth import CURRENTS, VOLTAGES

NAMES = ["time", *CURRENTS, *VOLTAGES, "omega_r"]
COUNT = 40
TABLE = np.column_stack(
    [np.arange(COUNT) * 0.002, np.random.default_rng(0).normal(0, 900, (COUNT, 9)).round(4)]
)
UNITS = ["s", *"AAAAVVVV", "rad/s"]
TOPIC = "/lab/dfim/gpio_states"


def text(names=NAMES, table=TABLE, separator=",", cell="{:.4f}".format, time=None):
    rows = [[(time or cell)(row[0]), *map(cell, row[1:])] for row in table]
    return "".join(separator.join(row) + "\n" for row in [names, *rows] if row)


def with_line(number, line, replacing=0, whole=None):
    lines = (whole or text()).splitlines(keepends=True)
    lines[number - 1 : number - 1 + replacing] = [line + "\n"]
    return "".join(lines)


def with_cell(number, column, cell, whole=None, separator=","):
    row = (whole or text()).splitlines()[number - 1].split(separator)
    row[column] = cell
    return with_line(number, separator.join(row), 1, whole)


def german(number):
    return f"{number:,.4f}".translate(str.maketrans(",.", ".,"))


def dated(form, start=dt.datetime(2026, 2, 1, 23, 59, 59, 970_000)):
    return text(time=lambda seconds: (start + dt.timedelta(seconds=seconds)).strftime(form))


def savetxt(**options):
    file = io.StringIO()
    np.savetxt(file, TABLE, **options)
    return file.getvalue()


def plotjuggler_by_topic():
    """Each signal is a topic of its own, so it has rows of its own; the speed comes seldom."""
    lines = ["__time," + ",".join(f"/drive/{name}/data" for name in NAMES[1:]) + ",/other/data"]
    for k, (time, *values) in enumerate(TABLE):
        for at, value in enumerate([*values, 1.0]):
            if at != 8 or k % 10 == 0:
                lines.append(f"{100 + time + at * 2e-5:.6f}{',' * (at + 1)}{value}{',' * (9 - at)}")
    return "\n".join(lines) + "\n"


def plotjuggler_with_stamps():
    """`__time` is that of receipt, and the commands have the names of the applied voltages."""
    names = [f"{TOPIC}/dfim/{name}" for name in NAMES[1:]]
    names += [f"{TOPIC}/header/stamp/sec", f"{TOPIC}/header/stamp/nanosec"]
    names += [f"/lab/dfim/commands/dfim/{name}" for name in VOLTAGES] + ["/lab/dfim/truth/i1u"]
    received = TABLE[:, 0] + np.random.default_rng(1).uniform(0, 1e-3, COUNT)
    stamps = np.column_stack(np.divmod(np.rint((TABLE[:, 0] + 5.95) * 1e9), 1e9))
    table = np.column_stack([received, TABLE[:, 1:], stamps, np.ones((COUNT, 5))])
    return text(["__time", *names], table)


@pytest.fixture
def read(tmp_path):
    def read(content, *options, topic=None):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        read.log = CsvLog(path, options, topic)
        read.log.pole_pairs = 3
        stamps, signals = map(np.concatenate, zip(*read.log.blocks(1), strict=True))
        return np.column_stack([(stamps - read.log.origin) / 1e9, signals])

    return read


MILLI = TABLE * [1e3, *[1e3] * 4, *[1e-3] * 4, 10 / np.pi]  # ms, mA, kV, and rpm at 3 pole pairs
MILLI_UNITS = ["ms", *["mA"] * 4, *["kV"] * 4, "rpm"]
SEMICOLONS = text(separator=";", cell=german)
SAME = {
    "plain": text(),
    "Windows": text().replace("\n", "\r\n"),
    "old Mac": text().replace("\n", "\r"),
    "no last newline": text().rstrip(),
    "tabs": text(separator="\t"),
    "semicolons": text(separator=";"),
    "decimal commas": text(separator=";", cell=lambda x: f"{x:.4f}".replace(".", ",")),
    "thousands": SEMICOLONS,
    "French thousands": SEMICOLONS.replace(".", "\u202f"),
    "quoted decimal commas": text(cell=lambda x: f'"{german(x)}"'),
    "quoted thousands": text(cell='"{:,.4f}"'.format),
    "a point in the time alone": text(separator=";", cell=german, time="{:.4f}".format),
    "aligned with spaces": text(separator=" ", cell="{:12.4f}".format),
    "spaces after commas": text(separator=", "),
    "savetxt": savetxt(header=" ".join(NAMES)),
    "typographic minus": text().replace("-", "−"),
    "BOM": text().encode("utf-8-sig"),
    "UTF-16": text(separator="\t").encode("utf-16"),
    "UTF-16 with no BOM": text().encode("utf-16-be"),
    "gzip": gzip.compress(text().encode()),
    "zeros at the end": text() + "\0" * 5000,
    "a title": '"Rig 3, run; 7\nsep=,\nTime,12:00:00\nRate,500\n\n' + text(),
    "units": with_line(2, ",".join(f"[{unit}]" for unit in UNITS)),
    "dashes for units": with_line(2, ",".join("-" * 10)),
    "other units": with_line(2, ",".join(MILLI_UNITS), whole=text(table=MILLI, cell=str)),
    "units in the names": text(
        [f"{name} ({unit})" for name, unit in zip(NAMES, MILLI_UNITS, strict=True)], MILLI, cell=str
    ),
    "a code page": text(["t/µs", *NAMES[1:]], time=lambda t: f"{t * 1e6:.0f}").encode("cp1252"),
    "empty rows": with_line(9, "", whole=with_line(5, ",,,,,,,,,")) + "  \n\n,,,\n",
    "a comment": with_line(9, "# step to 20 N m"),
    "a last separator": text().replace("\n", ",\n"),
    "an index and notes": "".join(
        f'{k or ""},{line},"a, b\nc"\n' for k, line in enumerate(text().splitlines())
    ).replace('omega_r,"a, b\nc"', "omega_r,note"),
    "d and q": text(["Time", "I1d", "I1q", "I_2d", "I_2q", "U1D", "U1Q", "v2d", "v2q", "Omega_R"]),
    "stator and rotor": text(["t", "isd", "isq", "idr", "iqr", "vsd", "vsq", "urd", "urq", "ω_r"]),
    "another order": text(NAMES[::-1], TABLE[:, ::-1]),
    "before the trigger": text(time=lambda t: f"{t - 0.03:.6e}"),
    "ns since 1970": text(time=lambda t: str(1_800_000_000 * 10**9 + round(t * 1e9))),
    "MATLAB durations": text(time="{:g} sec".format),
    "ISO dates": dated("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "American dates": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "MATLAB dates": dated("%d-%b-%Y %H:%M:%S.%f"),
    "PlotJuggler": plotjuggler_with_stamps(),
}


@pytest.mark.parametrize("form", SAME)
def test_every_way_to_save_a_table_gives_its_numbers(read, form):
    assert read(SAME[form]) == pytest.approx(TABLE, abs=1e-6)
    assert not read.log.warnings


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (
            text(["X", *"ABCDEFGH", "n"]),
            [f"{a}={b}" for a, b in zip(NAMES, "Xabcdefghn", strict=True)],
        ),
        (text([]), [f"{name}={at}" for at, name in enumerate(NAMES, start=1)]),
        (text(NAMES[1:], TABLE[:, 1:]), ["time=row*0.002"]),
        (
            text(table=MILLI, cell=str),
            ["t=*1e-3", "currents=*1e-3", "voltages=*1e3", f"omega_r=*{np.pi / 10}"],
        ),
        (
            text(table=TABLE[:, [0, 2, 1, *range(3, 10)]] * [1, -1, *[1] * 8]),
            ["i1d=i1v", "i1q=i1u*-1"],
        ),
        (with_line(2, "s" + ",Volt" * 9), ["currents=*1", "omega_r=*1"]),
    ],
)
def test_columns_can_be_named_numbered_and_scaled(read, content, options):
    assert read(content, *options) == pytest.approx(TABLE, abs=1e-6)
    assert not read.log.warnings


@pytest.mark.parametrize("block", [4096, 25])
def test_signals_on_rows_of_their_own_are_joined(read, monkeypatch, block):
    monkeypatch.setattr("mrarl_ros.io.csv.reader.BLOCK_SIZE", block)
    found = read(plotjuggler_by_topic())
    assert found[:, :9] == pytest.approx(TABLE[:, :9], abs=1e-9)
    assert set(found[:, 9]) == set(TABLE[::10, 9])
    assert not read.log.warnings


def test_a_line_that_is_cut_anywhere_is_left_out(read):
    whole = text().rstrip()
    for end in range(whole.rindex("\n") + 2, len(whole)):
        assert read(whole[:end]) == pytest.approx(TABLE[:-1]), whole[end - 20 : end]
        assert "line 41 is cut short" in read.log.warnings[0]


def test_a_footer_and_a_second_header_are_named_and_left_out(read):
    assert read(with_line(20, ",".join(NAMES)) + "End of log\n") == pytest.approx(TABLE)
    assert ["line 20" in read.log.warnings[0], "line 43" in read.log.warnings[1]] == [True, True]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "-1.#IND"])
def test_a_missing_value_stays_missing_and_is_named(read, cell):
    wanted = TABLE.copy()
    wanted[5, 2] = np.nan
    assert read(with_cell(7, 2, cell)) == pytest.approx(wanted, nan_ok=True)
    assert "i1v has no value in line 7" in read.log.warnings[0]
    assert read(with_cell(7, 0, cell)) == pytest.approx(np.delete(TABLE, 5, axis=0))


TWO_DRIVES = text(
    ["time", *(f"/{drive}/{name}" for drive in "ab" for name in NAMES[1:])],
    np.hstack([TABLE[:, :1], 0 * TABLE[:, 1:], TABLE[:, 1:]]),
)


def test_one_of_several_drives_is_chosen(read):
    assert read(TWO_DRIVES, topic="b") == pytest.approx(TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04\x14\0", "a workbook"),
        (bytes(range(256)) * 9, "not CSV text"),
        ("hello\n", "not a CSV table"),
        (",".join(NAMES) + "\n", "no rows of numbers below its header, which is line 1"),
        ("Title\n" + text(["time", "Ia", *NAMES[2:]]), "line 2: no column is named i1u; there are"),
        (text([]), "no column is named time, i1u"),
        (text([*NAMES[:-1], "i1d"]), r"i1u \(column 2\) and i1d \(column 10\) could each be i1u"),
        (text([*NAMES[:-1], "i1w"]), "three phases"),
        (TWO_DRIVES, "currents under a, b. Choose one with --topic"),
        (with_line(2, "s" + ",pu" * 9), "i1u is in pu"),
        (with_cell(9, 3, "about 3"), "line 9: i2u is `about 3`, which is not a number"),
        (with_cell(9, 3, "1,5"), "line 9 has 11 cell.s., and the header 10"),
        (with_cell(9, 3, '"1.5'), "line 9: a quotation mark opens"),
        (with_line(9, "0.5,1,2", 1), "line 9 has 3 cell"),
        (text(cell=lambda x: f"{x:.4f}".replace(".", ",")), "line 2 has 20 cell.*semicolons"),
        (with_cell(9, 3, "1.234", SEMICOLONS, ";"), "line 9: i2u is `1.234`, among decimal commas"),
        (with_cell(9, 3, "1.5", SEMICOLONS, ";"), "line 9: .* of the lines above is a comma"),
        (text(separator=";", cell=lambda _: "1,234"), "line 2: .* decimal or groups thousands"),
        (text(time=lambda t: f"{t * 1e3:g}"), "line 2 on: time advances by 2 a row"),
        (text(time=lambda t: f"{t / 6:.4f}"), "rounded to 0.0001 s, too coarsely"),
        (text(time="{:.2f}".format), "rounded to 0.01 s, too coarsely"),
        (text(table=TABLE * [1, np.nan, *[1] * 8]), "no row has a time and finite values"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_ambiguous_is_refused_with_its_line_and_cause(read, content, message):
    with pytest.raises(UserError, match=f"log.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("i1u", "expected SIGNAL=NAME"),
        ("i3u=a", "unknown signal i3u"),
        ("i1u=i1u*0", "other than 0"),
        ("currents=a", "takes only a .FACTOR"),
        ("i1u=omga_r", "no column omga_r.*the nearest is omega_r"),
        ("i1u=i1v", "would be both i1u and i1v"),
    ],
)
def test_a_wrong_option_is_named(read, option, message):
    with pytest.raises(UserError, match=message):
        read(text(), option)


def test_memory_does_not_grow_with_the_length(tmp_path, monkeypatch):
    monkeypatch.setattr("mrarl_ros.io.csv.reader.BLOCK_SIZE", 200)
    peaks = []
    for count in (1000, 10_000):
        path = tmp_path / f"{count}.csv"
        path.write_text(text(table=np.arange(count)[:, None] * np.full(10, 0.002)))
        log = CsvLog(path)
        tracemalloc.start()
        assert sum(len(block.stamps) for block in log.blocks(1)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
