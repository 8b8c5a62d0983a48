"""The plugin's ROS-free class, compiled with its kernels, on the simulated plants."""

import platform
import shutil
import subprocess
import threading

import numpy as np
import pytest

from mrarl_ros import PhaseDrive
from mrarl_ros.dfim.phase_signals import PHASE_COMMANDS, PHASE_MEASUREMENTS
from mrarl_ros.errors import UserError
from mrarl_ros.plugin import cycle, mirror
from mrarl_ros.settings.tables import CONTROLLER
from support import plugin_host
from support.plugin_host import Manager, User

pytestmark = pytest.mark.skipif(not shutil.which("g++"), reason="needs a C++ compiler")

FAST_START = {"soft_start": 0.1, "stop_time": 0.1}
LOADS = {"phases": (1.7, {"torque": -30.0}), "dq": (3.0, {"torque": 30.0, "flux": 0.5})}
each_contract = pytest.mark.parametrize("kind", list(LOADS))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return plugin_host.build(tmp_path_factory)


def loaded(built, kind, **options):
    seconds, setpoint = LOADS[kind]
    user = User(built, kind, **FAST_START | options).start(seconds, **setpoint)
    assert mean_torque(user) == pytest.approx(setpoint["torque"], rel=0.05)
    return user


def mean_torque(user):
    return np.mean([user.run(0.002) or user.torque for _ in range(20)])


def is_blocked(user):
    command = user.command
    duties = [value for name, value in command.items() if name.startswith("d_")]
    return command["enable"] == command.get("breaker", 0) == 0 and set(duties) <= {0.5}


def test_it_computes_what_the_python_drive_does_and_records_it(built):
    user = User(built, "phases")
    assert user.request(cycle.LOAD, user.mirror.load())
    user.samples()
    user.submit([user.header.served + 1, cycle.START, user.mirror.identity])
    user.run(0.45)  # up to the closing of the contactor
    columns, python = user.samples(), PhaseDrive(user.values)
    python.block()
    python.reset()
    stamps = columns["sec"].astype(np.int64) * 10**9 + columns["nanosec"].astype(np.int64)
    assert set(np.diff(stamps)) == {user.period}
    nothing = np.full(len(stamps), np.nan)
    signals = np.column_stack([columns.get(f"state/{n}", nothing) for n in PHASE_MEASUREMENTS])
    commands = [
        python.sample(int(s), row) * 0 + python.command
        for s, row in zip(stamps, signals, strict=True)
    ]
    for name, expected in zip(PHASE_COMMANDS, np.transpose(commands), strict=True):
        assert columns.get(f"command/{name}", expected) == pytest.approx(expected, abs=1e-9)
    assert columns["command/enable"].any()
    assert (columns["command/heartbeat"] == columns["state/heartbeat"]).all()


@each_contract
def test_stalls_live_changes_and_an_orderly_stop(built, kind):
    user, torque = loaded(built, kind), LOADS[kind][1]["torque"]
    assert user.look().findings == {}
    assert user.drive.figures().get("delay_steps_seen", 1) == 1, "as with the node"
    user.run(0.004 if kind == "phases" else 0.3, stalled=True)
    for _ in range(50):  # the burst of cycles with which a manager catches up
        user.update()
        user.now += 13_000
    user.run(0.2 if kind == "phases" else 1.5)
    assert mean_torque(user) == pytest.approx(torque, rel=0.05)
    figures = user.look().figures()
    assert (figures["repeated_stamps"], figures["gaps"], figures["tripped"]) == (0, 1, False)
    assert figures.get("flying_restarts", 1) == 1

    gain = user.drive.law.loop().K
    assert user.request(cycle.PATCH, user.mirror.change({"Q": [0.01] * 4, "learning": False}))
    user.run(0.05)
    assert np.linalg.norm(user.look().law.loop().K) < 0.8 * np.linalg.norm(gain)
    assert not user.drive.law.kernel.estimator.learning
    assert mean_torque(user) == pytest.approx(torque, rel=0.05)
    assert user.drive.checkpoint()["parameters"]["Lm"] == user.drive.parameters["Lm"]

    assert not user.request(cycle.LOAD, user.mirror.load()), "never into a running drive"
    stopping = threading.Thread(target=user.call, args=("stop", 60_000))
    stopping.start()
    states = set()
    while stopping.is_alive():
        states.add(user.look().state)
    assert "stopping" in states
    assert is_blocked(user)
    assert user.look().state == "off"
    assert not user.mirror.cycle.active


def test_a_chained_controller_and_then_a_deactivation(built):
    user = loaded(built, "phases")
    user.chain(torque=-10.0)
    user.run(0.05)
    assert mean_torque(user) == pytest.approx(-10, abs=1.5)
    for bad in ({"torque": np.inf}, {"torque": 5.0, "power": 1e3}, {"speed": 100.0}):
        user.chain(**bad)
        assert user.look().phases.setpoint.requested == -10
        assert user.mirror.cycle.references_refused
    assert user.header.chained

    user.deactivate()
    assert is_blocked(user)
    assert not user.request(cycle.START), "or the machine would start at the next activation"
    user.call("activate")
    user.run(0.3)
    assert is_blocked(user)
    assert user.look().state == "off"


def test_a_chained_torque_alone_gets_the_rated_flux(built):
    user = User(built, "dq").start(0.0, torque=0.0, flux=0.0)
    user.chain(torque=20.0)
    assert user.look().core.reference.setpoint.tolist() == [20, 0.5, 0, 0]
    user.chain(i1u=1.0, i1v=2.0, i2u=3.0, i2v=4.0)
    assert user.look().core.reference.setpoint.tolist() == [1, 2, 3, 4]


@each_contract
def test_a_drive_whose_clock_stands_gets_no_heartbeat_and_no_pulses(built, kind):
    user = User(built, kind).start(0.3, **LOADS[kind][1])
    user.update()
    before = user.command
    assert before["enable"] == 1
    for _ in range(round(0.11e9 / user.period)):
        user.now += user.period
        user.update()
    assert (user.command["enable"], user.command["heartbeat"]) == (0, before["heartbeat"])


def test_without_the_drives_clock_a_burst_counts_once_in_each_period(built):
    user = User(built, "phases", without=["time"]).start(0.01, torque=0.0)
    user.samples()
    for _ in range(1000):
        user.now += 13_000
        user.update()
    assert len(user.samples()["sec"]) == pytest.approx(1000 * 13_000 / user.period, abs=2)


@each_contract
def test_a_rate_that_is_not_held_ends_in_an_orderly_stop(built, kind):
    """Without real-time priority, a manager on a busy host loses a third of its cycles."""
    user, states = loaded(built, kind), set()
    for _ in range(5000):
        user.run(user.period / 1e9, stalled=True)
        user.run(2 * user.period / 1e9)
        if found := user.snapshots():
            user.mirror.follow(mirror.split(found[-1])[1])
            states.add(user.drive.state)
        if "tripped" in states:
            break
    assert states == {"running", "stopping", "tripped"}
    assert "timing" in user.drive.findings
    assert user.request(cycle.RESET_TRIP)
    assert user.drive.state == "running"


def test_a_command_that_is_not_written_withholds_the_heartbeat(built):
    user = User(built, "phases").start(0.01, torque=0.0)
    before, user.refused = user.command["heartbeat"], user.command_names.index("d_rb")
    user.run(0.001)
    assert user.command["heartbeat"] == before


def test_bad_requests_change_nothing(built):
    user = User(built, "phases")
    assert is_blocked(user)
    assert not user.request(cycle.START)
    damaged, dq = user.mirror.load(), User(built, "dq").mirror.load()
    damaged[100] ^= np.uint64(1)
    for payload in (damaged, damaged[:3], (), dq):
        assert not user.request(cycle.LOAD, payload)
    assert user.request(cycle.LOAD, user.mirror.load())
    for payload in ([0, 1], [10**6, 1], [50]):
        assert not user.request(cycle.PATCH, payload)
    assert not user.request(cycle.SET_REFERENCES, [0])

    served, identity = user.header.served, user.mirror.identity
    for number, target in ((served, identity), (served + 2, identity), (served + 1, identity ^ 1)):
        user.submit([number, cycle.START, target])
    user.submit([served + 2])
    user.run(0.3)
    assert is_blocked(user)
    assert user.look().state == "off"


def test_a_drive_that_does_not_fit_is_refused(built):
    with pytest.raises(ValueError, match="no command interface `enable`"):
        Manager(built, "dq", without=["enable"])
    phases, dq = (plugin_host.settings_of(kind)[CONTROLLER] for kind in ("phases", "dq"))
    mirror.check(phases, User(built, "phases").header)
    for values, options, cause in [
        (dq, {}, "needs the machine's nameplate"),
        (phases, {"without": ["u_gb"]}, "lacks the state interface u_gb"),
        (phases, {"rate": 4000}, "at 4000 Hz, but sample_period = 0.0002 s is 5000 Hz"),
        (phases | {"motor.stator": "inverter"}, {}, "lacks the command interface d_sa, d_sb, d_sc"),
    ]:
        with pytest.raises(UserError, match=cause):
            mirror.check(values, User(built, "phases", **options).header)


def test_the_threads_under_the_thread_sanitizer(built, tmp_path):
    program = tmp_path / "threads"
    sources = f"{plugin_host.TESTS}/threads.cpp runner.cpp *.o"
    plugin_host.compile_in(built, f"{plugin_host.CXX} -g1 -fsanitize=thread {sources} -o {program}")
    states = "i1u i1v i2u i2v"
    drive = mirror.drive_for(plugin_host.settings_of("dq")[CONTROLLER])
    payload = " ".join(map(str, mirror.Mirror(drive, states.split()).load().tolist()))
    # Older sanitizers cannot start under the address randomisation of newer kernels.
    fixed = ["setarch", platform.machine(), "-R"]
    allowed = shutil.which("setarch") and not subprocess.call([*fixed, "true"])
    command = [*(fixed if allowed else []), program, states, "enable u1u u1v u2u u2v heartbeat"]
    result = subprocess.run(
        command, input=payload, capture_output=True, text=True, timeout=100, check=False
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout == "allocations 0, left enabled 0, stopped 5\n"
