"""The plugin's ROS-free class with its kernels, in a manager's loop around a simulated plant."""

import ctypes
import functools
import os
import subprocess
from pathlib import Path

import numpy as np

from mrarl_ros.codegen import extension, library
from mrarl_ros.dfim.phase_signals import PHASE_COMMANDS, PHASE_MEASUREMENTS
from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.dfim.signals import MEASUREMENTS, VOLTAGES
from mrarl_ros.plugin import contracts, cycle, mirror, sources
from mrarl_ros.settings.layers import Settings, config_file
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.plant import Plant

TESTS = Path(__file__).parents[1] / "plugin"
CXX = "g++ -std=c++17 -Wall -Wextra -Werror -pthread -I."
FILES = {"phases": "nameplate.yaml", "dq": "my_machine.yaml"}


def build(tmp_path_factory):
    """Compile the kernels once for all of pytest-xdist's workers, and return their folder."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "plugin"
    with library.locked(folder):
        if not (folder / "host.so").exists():
            for name, text in sources.translate(["machine"]).items():
                (folder / name).write_text(text)
            flags = " ".join([*extension.FLAGS, "-O0 -Wall -Wextra -Werror -fPIC"])
            compile_in(folder, f"gcc {flags} -c program.c kernels.c runtime.c")
            compile_in(folder, f"{CXX} -fPIC -shared {TESTS}/host.cpp runner.cpp *.o -o host.so")
    return folder


def compile_in(folder, command):
    subprocess.run(command, shell=True, check=True, cwd=folder, timeout=200)


def settings_of(kind, **parameters):
    settings = Settings()
    settings.add_file(config_file(FILES[kind]))
    for name, value in {"hardware.enable": True, **parameters}.items():
        settings.set(CONTROLLER, name, value)
    return settings


class Manager:
    """Calls `update` once for each sample of a plant. Its interfaces are in reverse order."""

    def __init__(self, folder, kind, *, without=(), rate=None, **parameters):
        self.kind, settings = kind, settings_of(kind, **parameters)
        self.values = settings[CONTROLLER]
        self.period = round(1e9 * self.values["sample_period"])
        plant = settings[PLANT] | {"duration": 1e6}
        if kind == "phases":
            self.plant, self._signals = PhasePlant(plant), PHASE_MEASUREMENTS
        else:
            machine = {
                k: v for k, v in self.values.items() if k.startswith("motor.") and k in plant
            }
            extras = {"noise_std": 0.05, "sensors.speed": True, "watchdog": 0.2, "delay_steps": 0}
            self.plant, self._signals = Plant(plant | machine | extras), MEASUREMENTS
        states = (*self.plant.state_names, "time", "heartbeat")
        commands = dict.fromkeys((*self.plant.command_names, "enable", "heartbeat"))
        self.state_names = [name for name in states[::-1] if name not in without]
        self.command_names = [name for name in reversed(commands) if name not in without]
        self.states = np.zeros(len(self.state_names))
        self.commands = np.full(len(self.command_names), np.nan)
        self.now, self.references, self.refused = 10**12, None, -1
        self._acted_on = None

        self._library, error = ctypes.CDLL(folder / "host.so"), ctypes.create_string_buffer(500)
        self._library.create.restype = ctypes.c_void_p
        names = (" ".join(row).encode() for row in (self.state_names, self.command_names))
        self._runner = self._library.create(*names, rate or round(1e9 / self.period), error)
        if not self._runner:
            raise ValueError(error.value.decode())
        self.call("activate")

    def call(self, function, *arguments):
        converted = [
            ctypes.c_long(one) if isinstance(one, int) else one if one is None else one.ctypes
            for one in arguments
        ]
        return getattr(self._library, function)(ctypes.c_void_p(self._runner), *converted)

    @property
    def command(self):
        return dict(zip(self.command_names, self.commands.tolist(), strict=True))

    @property
    def readings(self):
        return self.plant.readings if self.kind == "phases" else self.plant.rig.readings

    @property
    def torque(self):
        return float(TRUTH.column(self.plant.report(), "motor", "torque"))

    @functools.cached_property
    def _places(self):
        every = (*self._signals, "time", "heartbeat")
        return [every.index(name) for name in self.state_names]

    def update(self):
        """One cycle of the manager, on the plant's present sample."""
        k = self.plant.rig.k
        self.states[:] = np.append(self.readings, [k * self.period / 1e9, 7000 + k])[self._places]
        self.call("update", self.now, self.states, self.commands, self.references, self.refused)

    def advance(self):
        """One period of the plant. It takes a command only if the heartbeat has changed."""
        command = self.command
        fresh, self._acted_on = command["heartbeat"] != self._acted_on, command["heartbeat"]
        if self.kind == "phases" and (fresh or command["enable"] == 0):
            self.plant.receive([command.get(name, 0.5) for name in PHASE_COMMANDS])
        elif self.kind == "dq" and (fresh or command["enable"] == 0):
            voltages = np.array([command[name] for name in VOLTAGES])
            self.plant.receive(self.plant.rig.stamp, voltages, command["enable"] == 1)
        self.plant.advance()
        self.now += self.period

    def run(self, seconds, *, stalled=False):
        for _ in range(round(1e9 * seconds / self.period)):
            if not stalled:
                self.update()
            self.advance()

    def deactivate(self):
        self.call("deactivate", self.commands)

    def submit(self, words):
        self.call("submit", np.array(words, np.uint64), len(words))

    def snapshots(self):
        found, words = [], np.empty(sources.MAX_IMAGE_WORDS + 32, np.uint64)
        while size := self.call("take_snapshot", words):
            found.append(words[:size].copy())
        return found

    def samples(self):
        names = ["sec", "nanosec", "update_time"]
        names += [f"state/{n}" for n in self.state_names]
        names += [f"command/{n}" for n in self.command_names]
        values = np.empty(16384 * len(names))
        table = values[: self.call("take_samples", values)].reshape(-1, len(names))
        return dict(zip(names, table.T, strict=True))


class User(Manager):
    """A manager, and the requests of a companion node."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.mirror = mirror.Mirror(mirror.drive_for(self.values), self.state_names)
        self.drive, self.header = self.mirror.drive, None
        self.look()

    def look(self):
        """Run until the next snapshot, and let the mirror follow it."""
        self.snapshots()
        while not (found := self.snapshots()):
            self.call("poll_runner")
            self.run(self.period / 1e9)
        self.header, image = mirror.split(found[-1])
        self.mirror.follow(image)
        return self.drive

    def request(self, kind, payload=()):
        number = self.header.served + 1
        self.submit([number, kind, self.mirror.identity, *map(int, payload)])
        self.look()
        assert self.header.served == number
        return bool(self.header.accepted)

    def start(self, seconds, **setpoint):
        assert self.request(cycle.LOAD, self.mirror.load())
        assert self.request(cycle.SET_REFERENCES, self.mirror.references(setpoint))
        assert self.request(cycle.START)
        self.run(seconds)
        return self

    def chain(self, **references):
        names = contracts.contract_of(self.command_names).references
        self.references = np.array([references.get(name, np.nan) for name in names])
