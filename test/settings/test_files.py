"""Valid parameter files give the same values in any notation, and an error names its cause."""

import pytest

from mrarl_ros import UserError
from mrarl_ros.settings import files
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT, TABLES, defaults

CLEAN = """\
mrarl_controller:
  ros__parameters:
    voltage_limit: 300.0  # ±, at 20 °C
    motor:
      R1: 0.05
    Q: [1.0, 2.0, 3.0, 4.0]
"""
WANTED = {"voltage_limit": 300.0, "motor.R1": 0.05, "Q": [1.0, 2.0, 3.0, 4.0]}
OTHER = "controller_manager:\n  ros__parameters:\n    update_rate: 500\n    dfim: {type: x}\n"


@pytest.fixture
def read(tmp_path):
    def read(content, namespace=None):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return files.read(path, namespace)

    return read


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        changed("\n", "\r\n"),
        changed("300.0", "300"),
        changed("0.05", "5e-2"),
        changed("1.0, 2.0, 3.0, 4.0", "1, 2, 3, 4"),
        changed("1.0, 2.0, 3.0, 4.0", "1, 2.0, 3e0, +4"),
        changed("motor:\n      R1", "motor.R1"),
        changed("R1: 0.05", "<<: {R1: 0.05}"),
        *(changed("mrarl", key + "mrarl") for key in ("/", "/**/", "/bench/", "/*/")),
        changed("mrarl_controller", "/**"),
        "bench:\n" + "".join("  " + line for line in CLEAN.splitlines(keepends=True)),
        "---\n" + OTHER + CLEAN + "    use_sim_time: false\n...\n",
        CLEAN + changed("mrarl", "/elsewhere/mrarl").replace("300", "1"),
        CLEAN + changed("mrarl_controller", "/**").replace("300", "1"),
    ],
)
def test_gives_the_same_values_as_the_clean_file(read, content):
    found = read(content, "/bench")[CONTROLLER]
    assert found == WANTED
    assert isinstance(found["voltage_limit"], float)


def test_a_matrix_may_be_nested_lists(read):
    rows = [[2, 1, 0, 0], [1, 2, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    found = read(changed("[1.0, 2.0, 3.0, 4.0]", str(rows)))[CONTROLLER]["Q"]
    assert found == [entry for row in rows for entry in row]


def test_a_wildcard_reaches_every_node_that_has_the_parameter(read):
    found = read("/**:\n  ros__parameters: {noise_std: 0.1, seed: 3}")
    assert found[CONTROLLER] == {"noise_std": 0.1}
    assert found[PLANT] == {"noise_std": 0.1, "seed": 3}


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(25)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed("voltage_limit", "voltage_limt"), "voltage_limt; the nearest is voltage_limit"),
        (changed("mrarl_controller", "/**").replace("R1", "R3"), r"unknown parameter motor\.R3"),
        (changed("voltage_limit", "gains"), "gains takes no value, but parameters below it"),
        (changed("controller", "controler"), "mrarl_controler; the nearest is mrarl_controller"),
        (changed("0.05", "0,05"), r"motor\.R1 must be a number from 0 \(ohm\), not 0,05.*point"),
        (changed("\n      R1: 0.05", " {R1: 0,05}"), "point, not a comma"),
        (changed("0.05", "-0.05"), r"motor\.R1 must be a number from 0"),
        *(
            (changed("0.05", bad), r"motor\.R1 must be")
            for bad in (".nan", "NaN", "1e999", "true", "")
        ),
        (CLEAN + "    voltage_limit: 1\n", "line 7: voltage_limit is given twice"),
        (CLEAN + "    motor.R1: 1\n", r"motor\.R1 is given twice"),
        (CLEAN + changed("mrarl", "/mrarl"), "voltage_limit is given twice"),
        (changed("    voltage", "\tvoltage"), "line 3.*voltage_limit.*tabs"),
        (changed("  ros__parameters:\n", ""), "voltage_limit must stand under `ros__parameters:`"),
        (changed("ros__", "ros_"), "ros__parameters"),
        (changed("mrarl_controller:\n", ""), "ros__parameters must stand under a node"),
        (changed("3.0,", "-3.0,"), "Q must be positive semidefinite"),
        (changed("3.0, ", ""), "Q must be 4 or 16 numbers"),
        (CLEAN + "    delay_steps: 1.5\n", "delay_steps must be a whole number"),
        (CLEAN + "    uncertainty: box\n", "uncertainty must be parameters or ball"),
        ((CLEAN + "    checkpoint.load: é\n").encode("cp1252"), "not UTF-8"),
        (OTHER, "sets nothing for any of"),
        ("", "sets nothing for any of"),
        (b"\x89PNG\0\1\2", "not a YAML text"),
        pytest.param(CLEAN + "#" * 1_000_000, "larger than 1 MB", id="large"),
        pytest.param("a: " + "[" * 100_000, "deeper than 32", id="deep"),
        pytest.param(BOMB, "aliases", id="aliases"),
        ("a: &a [*a]", "alias"),
    ],
)
def test_a_mistake_is_named(read, content, message):
    with pytest.raises(UserError, match=rf"mine\.yaml: .*{message}"):
        read(content)


def test_what_we_write_reads_back(tmp_path):
    values = {node: defaults(node) for node in TABLES}
    values[CONTROLLER] |= {"checkpoint.load": "no: é #1", "gains.nu": 1e-9}
    files.write(tmp_path / "all.yaml", values)
    assert files.read(tmp_path / "all.yaml") == values


def test_the_plants_timing_defaults_to_the_controllers():
    settings = Settings()
    for assignment in ("mrarl_controller.sample_period=4e-3", "mrarl_controller.delay_steps=2"):
        settings.add_assignment(assignment)
    settings.add_assignment("dfim_plant.delay_steps=3")
    assert (settings[PLANT]["sample_period"], settings[PLANT]["delay_steps"]) == (0.004, 3)
