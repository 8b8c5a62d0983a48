"""`mrarl export`, built and run as a user would."""

import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros import Drive, PhaseDrive
from mrarl_ros.cli.main import main
from mrarl_ros.drive.step import STATES
from mrarl_ros.export import folder, recording, sources
from mrarl_ros.settings.layers import config_file
from support import cortex_m7, odd_samples

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make and a C compiler")

MACHINE, GRID = (str(config_file(f"my_{name}.yaml")) for name in ("machine", "grid_machine"))
# All that the library may need from outside. A C compiler itself calls the three for memory.
LIBM = "asin acos atan atan2 ceil copysign cos exp floor fmod hypot log nearbyint pow sin sincos"
ALLOWED = {*LIBM.split(), "sqrt", "tan", "tanh", "memcpy", "memmove", "memset"}
ADDED_BY_THE_COMPILER = {"_GLOBAL_OFFSET_TABLE_", "__stack_chk_fail"}


def shell(where, command, status=0):
    options = {"cwd": where, "capture_output": True, "text": True, "timeout": 280}
    result = subprocess.run(command, shell=True, check=False, **options)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout


def export(where, *arguments):
    assert main(["export", *map(str, arguments), "-o", str(where)]) == 0
    return where


def scratch_share(printed):
    used, size = re.search(r"scratch memory: (\d+) of (\d+)", printed).groups()
    return int(used) / int(size)


def test_the_machine_controller_from_a_checkpoint(tmp_path):
    saved = tmp_path / "motor.json"
    run = ["rough_drive", "--params-file", MACHINE, "--duration", "4", "--checkpoint", str(saved)]
    assert main(["simulate", *run]) == 0
    options = ("--checkpoint", saved, "--set", "mrarl_controller.hardware.enable=true")
    built = export(tmp_path / "a folder", "--params-file", MACHINE, *options)

    assert "passed:" in shell(built, "make check")
    assert shell(built, "make run").endswith("pulses off\n")

    symbols = [
        line.split()[-2:] for line in shell(built, "nm libmrarl.a").splitlines() if " " in line
    ]
    defined = {name for kind, name in symbols if kind != "U"}
    assert {
        name for kind, name in symbols if kind == "U"
    } - defined <= ALLOWED | ADDED_BY_THE_COMPILER
    assert not [name for kind, name in symbols if kind in "bBdDC"], "no global state"
    assert {"mrarl_drive_step_stop", "mrarl_control_machine_step_MachineKernel_step"} <= defined

    shutil.copy(Path(__file__).with_name("interface_test.c"), built)
    printed = shell(built, "cc interface_test.c libmrarl.a -lm -o interface && ./interface")
    said = dict(line.split(" ", 1) for line in printed.splitlines())
    python = Drive(Drive.from_file(MACHINE).values | {"checkpoint.load": str(saved)})
    assert (
        float(said.pop("Lm"))
        == python.parameters["Lm"]
        != Drive.from_file(MACHINE).parameters["Lm"]
    )
    assert float(said.pop("R2_deviation")) == pytest.approx(python.uncertainty["R2"], rel=1e-12)
    assert said == {
        **dict.fromkeys(("damaged", "damaged_runs", "foreign", "bad"), "0"),
        **dict.fromkeys(("good", "moved"), "1"),
        "state": str(STATES.index("tripped")),
        "trip": "2 0.012 over-current: a winding exceeded current_limit = 90 A",
    }

    path = built / "recording.c"  # the check can fail: one voltage is off by a millivolt
    last = list(re.finditer(r"\{\{(-?\d+\.\d+), [^{}]*\}, 1, 0\}", path.read_text()))[-1]
    wrong = last[0].replace(last[1], repr(float(last[1]) + 1e-3), 1)
    path.write_text(path.read_text().replace(last[0], wrong))
    assert "FAILED" in shell(built, "make check", status=2)


def test_a_phase_drive_from_its_nameplate(tmp_path):
    built = export(tmp_path / "phases", "--params-file", config_file("nameplate.yaml"))
    printed = shell(built, "make check run CFLAGS=-O0")
    assert "passed:" in printed
    assert scratch_share(printed) < 2 / 3
    for stage in ("synchronising", "connecting", "identifying", "running", "disconnecting"):
        assert f"the stage {stage}" in printed
    assert printed.endswith("pulses off\n")
    assert not re.search(r" [bBdDC] ", shell(built, "nm libmrarl.a")), "no global state"

    shutil.copy(Path(__file__).with_name("phase_interface_test.c"), built)
    printed = shell(built, "cc phase_interface_test.c libmrarl.a -lm -o interface && ./interface")
    said = dict(line.split(" ", 1) for line in printed.splitlines())
    python = PhaseDrive.from_file(config_file("nameplate.yaml"))
    assert float(said.pop("Lm")) == python.parameters["Lm"]
    assert said == {
        "blocked": "1",
        "power": "1",
        "nan": "0",
        "speed_without_inertia": "0",
        "stage": "tripped",
        "found": f"2 trip rotor_over_current rotor_over_current {1800 / math.sqrt(3):.0f}",
    }


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
def test_the_papers_controller_builds_with_cmake(tmp_path):
    built = export(tmp_path / "paper", "--params-file", config_file("dfim_hardware.yaml"))
    commands = "cmake -B build -DCMAKE_BUILD_TYPE=Debug && cmake --build build && build/replay"
    printed = shell(built, commands)
    assert "passed:" in printed
    assert scratch_share(printed) < 2 / 3


@pytest.mark.parametrize(("controller", "grid"), [("machine", True), ("paper", False)])
def test_every_fault_under_the_sanitizers(tmp_path, controller, grid):
    drive, plant = odd_samples.loaded(controller, grid)
    files, excerpts = sources.controller_files(drive), []
    for episode in odd_samples.episodes(drive, plant, seed=2, length=14):
        start, steps = recording.state_image(drive)[0], []
        for currents, echo, speed, elapsed in ((*one, None, None, None)[:4] for one in episode):
            measured = currents is not None
            applied = np.zeros(4) if echo is None else echo
            readings = [*currents, *applied, speed] if measured else [math.nan] * 9
            u = drive.step(currents, applied, speed, elapsed or None).tolist()
            outputs = u, drive.enable, STATES.index(drive.state), elapsed or 0.0
            steps.append(
                recording.RecordedStep(recording.NOTHING, (0, 0), measured, readings, *outputs)
            )
        excerpts.append(recording.Excerpt("a fault", start, steps))
    folder.write(str(tmp_path), files | {"recording.c": sources.recording_file(excerpts)})
    flags = "-O0 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    printed = shell(tmp_path, f"make check CFLAGS='{flags}'")
    assert "passed:" in printed
    assert scratch_share(printed) < 2 / 3


@pytest.mark.skipif(not cortex_m7.AVAILABLE, reason=f"needs {', '.join(cortex_m7.TOOLS)}")
def test_on_a_cortex_m7(tmp_path):
    measured = cortex_m7.measure(export(tmp_path / "grid", "--params-file", GRID))
    assert measured.passed
    assert measured.code < 256 * 1024
    assert measured.drive + measured.stack < 64 * 1024
    assert measured.instructions.max() <= 2 * measured.instructions.mean()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--params-file F"),
        (["--params-file", MACHINE, "--checkpoint", "absent.json"], "absent.json cannot be read"),
        (["--params-file", MACHINE, "--set", "mrarl_controller.motor.Lm=25.7"], "motor.Lm"),
        (["--params-file", "empty.yaml"], "nothing is set for mrarl_controller"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    Path("empty.yaml").write_text("dfim_plant: {ros__parameters: {seed: 1}}")
    assert main(["export", *arguments, "-o", "out"]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["empty.yaml"]


def test_a_folder_with_the_users_files_is_left_alone(tmp_path, capsys):
    (tmp_path / "main.c").write_text("mine")
    assert main(["export", "--params-file", MACHINE, "-o", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert (tmp_path / "main.c").read_text() == "mine"
