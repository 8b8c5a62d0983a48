"""The names, forms and layouts in which phase signals are logged."""

import numpy as np
import pytest

from mrarl_ros.analysis.logs.vectors import space_vector
from mrarl_ros.errors import UserError
from mrarl_ros.io.columns import spellings
from mrarl_ros.io.csv.reader import CsvLog
from mrarl_ros.io.log import Block
from support import log_files
from support.phase_log import duties, phases, save

TIME = np.arange(200) * 2e-4
WAVES = np.random.default_rng(0).normal(0, 20, (4, 200, 2)) @ [1, 1j]
VECTORS = dict(zip(("i1", "i2", "u1", "u2"), WAVES, strict=True))
LOG = {"time": TIME, "angle": TIME * 140}
for prefix, wave in zip(("i_s", "i_r", "u_s", "u_r"), WAVES, strict=True):
    LOG |= phases(prefix, wave)


def without(*prefixes):
    return {name: values for name, values in LOG.items() if not name.startswith(prefixes)}


def assert_gives_the_vectors(log):
    block = Block._make(map(np.concatenate, zip(*log.blocks(1), strict=True)))
    assert (block.stamps - log.origin) / 1e9 == pytest.approx(TIME, abs=1e-8)
    for name, wanted in VECTORS.items():
        assert space_vector(block, log.signals, name) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(
    ("signal", "names"),
    [
        ("i_sa", "i_sa Isa ias I_s_A i1a i1u isu Ia stator_current_a aims.is[1] Iabc_s(1) is:1"),
        ("i_sb", "IL2 Iabc:2 i_s_b/mA"),
        ("i_rc", "irc icr i2w rotor_i_c Iabc_r(3) ir_abc[3]"),
        ("u_sab", "Vab v_s_ab u_uv Vabs u1uv"),
        ("u_ra", "vra V_ra_V aims.vr[1] u_r_a"),
        ("u_gb", "ugb grid_voltage_b"),
        ("i_ralpha", "i_r_alpha irα i_alpha_r ir_al"),
        ("d_rb", "d_rb duty_r_b dbr"),
        ("angle", "theta_m θ Encoder[counts] aims.phiMechanical position_deg"),
        ("u_dc", "Vdc U_DC dc_link"),
        ("", "u12 i1 idc torque p_s CH1 dc usb_power isd"),
    ],
)
def test_the_usual_spellings(signal, names):
    found = {name: spellings.phase_meaning(spellings.parse(name).word) for name in names.split()}
    assert {name: meaning.signal for name, meaning in found.items()} == dict.fromkeys(found, signal)


LINES = {f"v{x}{y}": LOG[f"u_s{x}"] - LOG[f"u_s{y}"] for x, y in ("ab", "bc", "ca")}
AXES = {"ir_alpha": WAVES[1].real, "ir_beta": WAVES[1].imag}
UVW = str.maketrans({"_": "", "s": "1", "r": "2", "a": "u", "b": "v", "c": "w"})
FORMS = {
    "three phases": (LOG, []),
    "u, v and w": ({n.translate(UVW) if "_" in n else n: x for n, x in LOG.items()}, []),
    "a zero sequence": (LOG | {f"u_r{p}": LOG[f"u_r{p}"] + 300 for p in "abc"}, []),
    "two phases": (without("i_sc", "i_rb", "u_sa"), []),
    "three lines": (without("u_s") | LINES, []),
    "two lines": (without("u_s") | {name: LINES[name] for name in ("vab", "vca")}, []),
    "lines under the phases' names": (
        without("u_s") | {"u_sa": LINES["vab"], "u_sb": LINES["vbc"]},
        ["u_sab=u_sa", "u_sbc=u_sb"],
    ),
    "alpha and beta": (without("i_r") | AXES, []),
    "the grid's side": (without("u_s") | phases("u_g", WAVES[2]), []),
    "duty ratios": (without("u_r") | duties("d_r", WAVES[3]) | {"Vdc": 0 * TIME + 700}, []),
    "percent, and no DC link": (
        without("u_r") | {f"{n} (%)": 100 * x for n, x in duties("d_r", WAVES[3]).items()},
        ["u_dc=constant*700"],
    ),
    "a probe's factor": (LOG | phases("i_r", WAVES[1] / 10), ["rotor_currents=*10"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_space_vectors(tmp_path, form):
    columns, options = FORMS[form]
    log = CsvLog(save(tmp_path / "log.csv", columns), options)
    assert_gives_the_vectors(log)
    assert not log.warnings


@pytest.mark.parametrize("maker", log_files.SCOPES)
def test_a_scope_s_export_gives_them_too(tmp_path, maker):
    text, options = log_files.scope(maker, LOG)
    (tmp_path / "scope.csv").write_text(text, newline="")
    log = CsvLog(tmp_path / "scope.csv", options)
    assert_gives_the_vectors(log)
    assert not log.warnings


def test_numbered_channels_may_follow_any_name_of_the_time(tmp_path):
    text, options = log_files.scope("Keysight", LOG)
    (tmp_path / "scope.csv").write_text(text.replace("x-axis", "Zeit").replace(",", ", "))
    assert_gives_the_vectors(CsvLog(tmp_path / "scope.csv", options))


@pytest.mark.parametrize("maker", ["Keysight", "Tektronix", "Rigol", "Yokogawa"])
def test_a_scope_s_channels_are_listed_and_their_units_heeded(tmp_path, maker):
    text, options = log_files.scope(maker, LOG)
    (tmp_path / "scope.csv").write_text(text, newline="")
    with pytest.raises(UserError, match=r"there are \S+, (CH)?1, (CH)?2, .* For phases, give i_sa"):
        CsvLog(tmp_path / "scope.csv")
    crossed = [f"i_sa={options[7].partition('=')[2]}", f"u_sa={options[1].partition('=')[2]}"]
    assert "is no unit of i_sa" in CsvLog(tmp_path / "scope.csv", options + crossed).warnings[0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (without("angle"), "no column is named angle"),
        (without("i_rb", "i_rc"), "no column is named i_rb"),
        (without("u_r"), "named u_ra, u_rb.*For a shorted rotor, give --column rotor_voltages=0"),
        (without("u_r") | duties("d_r", WAVES[3]), r"named u_dc.*'u_dc=constant\*VOLTS'"),
        (LOG | {"Isa": TIME}, "could each be i_sa"),
    ],
)
def test_what_a_phase_log_lacks_is_named(tmp_path, columns, message):
    with pytest.raises(UserError, match=message):
        CsvLog(save(tmp_path / "log.csv", columns))


@pytest.mark.parametrize("rows", ["shared", "of their own"])
@pytest.mark.parametrize("block", [4096, 70])
def test_a_logger_that_writes_only_changes_gives_every_sample(tmp_path, monkeypatch, rows, block):
    monkeypatch.setattr("mrarl_ros.io.csv.reader.BLOCK_SIZE", block)
    names = ["i1d", "i1q", "i2d", "i2q", "u1d", "u1q", "u2d", "u2q", "omega_r"]
    rng = np.random.default_rng(1)
    changes = rng.random((200, 9)) < [0.9, 0.8, 0.7, 0.6, 0.0, 0.02, 0.3, 0.3, 0.0]
    changes[[0, -1]] = True
    values = changes.cumsum(axis=0) * rng.normal(0, 1, 9).round(2)
    lines = [",".join(["time", *names])]
    for time, row, changed in zip(TIME, values, changes, strict=True):
        for written in [changed] if rows == "shared" else np.eye(9, dtype=bool)[changed]:
            cells = (f"{value}" * bool(is_so) for value, is_so in zip(row, written, strict=True))
            lines.append(",".join([f"{time:.4f}", *cells]))
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
    log = CsvLog(tmp_path / "log.csv")
    assert np.vstack([block.signals for block in log.blocks(1)]) == pytest.approx(values)
    assert "each keeps its last value" in log.warnings[0]
