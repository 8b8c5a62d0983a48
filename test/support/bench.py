"""A test bench: our processes on a DDS domain of their own, and a probe among them.

The probe is written with plain rclpy and message objects, and none of the package's code.
"""

import subprocess
import sys
import time
from collections import defaultdict, deque
from pathlib import Path

import numpy as np
import rclpy
from control_msgs.msg import DynamicInterfaceGroupValues, InterfaceValue
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions

from support import truth
from support.truth import CURRENTS, VOLTAGES

LIMIT = 240  # s that any process may live


def group_values(stamp, **groups):
    message = DynamicInterfaceGroupValues(interface_groups=list(groups))
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    message.interface_values = [
        InterfaceValue(interface_names=list(named), values=[float(v) for v in named.values()])
        for named in groups.values()
    ]
    return message


def stamp_of(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def group(message, name):
    found = message.interface_values[list(message.interface_groups).index(name)]
    return dict(zip(found.interface_names, found.values, strict=True))


def volts(message):
    named = group(message, "dfim")
    return np.array([named[name] for name in VOLTAGES])


def winding_peak(currents):
    return np.linalg.norm(np.reshape(currents, (-1, 2)), axis=1).max()


class Child(subprocess.Popen):
    """A process whose output goes to a file, and which an alarm ends if nobody else does."""

    def __init__(self, command, log, **options):
        self.log = log
        alarm = (
            f"import os, signal, sys; signal.alarm({LIMIT}); os.execvp(sys.argv[1], sys.argv[1:])"
        )
        with log.open("w") as file:
            super().__init__(
                [sys.executable, "-c", alarm, *map(str, command)],
                stdout=file, stderr=subprocess.STDOUT, cwd=log.parent, **options,
            )  # fmt: skip

    @property
    def output(self):
        return self.log.read_text()

    def node(self, name):
        """Return the id of the launched node with this name, or None."""
        for pid in Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split():
            if name.encode() in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0"):
                return int(pid)
        return None


class Bench:
    def __init__(self, folder, domain):
        self.folder, self.children = folder, []
        self.heard = defaultdict(list)
        self.context = rclpy.Context()
        rclpy.init(
            context=self.context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO
        )
        self.probe = rclpy.create_node("probe", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.probe)

    def close(self):
        for child in self.children:
            child.terminate()
        for child in self.children:
            try:
                child.wait(10)
            except subprocess.TimeoutExpired:
                child.kill()
            print(child.output)
        self.executor.shutdown()
        self.probe.destroy_node()
        rclpy.shutdown(context=self.context)

    def spawn(self, *command, **options):
        self.children.append(Child(command, self.folder / f"{len(self.children)}.log", **options))
        return self.children[-1]

    def mrarl(self, *arguments, **options):
        return self.spawn(sys.executable, "-m", "mrarl_ros", *arguments, **options)

    def start(self, node, *ros_arguments, prelude=None, **parameters):
        """Start a node. `prelude` is Python that its process runs first."""
        assignments = [word for k, v in parameters.items() for word in ("-p", f"{k}:={v}")]
        run = "import runpy; runpy.run_module('mrarl_ros.ros.nodes')"
        program = ("-c", f"{prelude}\n{run}") if prelude else ("-m", "mrarl_ros.ros.nodes")
        return self.spawn(
            sys.executable, *program, node, "--ros-args", *ros_arguments, *assignments
        )

    def controller(self, **parameters):
        """Start a controller that drives at once, and waits for each state as in lockstep."""
        return self.start("mrarl_controller", **{"autostart": True, "timeout": 0} | parameters)

    def listen(self, topic, kind=DynamicInterfaceGroupValues):
        self.probe.create_subscription(kind, topic, self.heard[topic].append, 1000)
        return self.heard[topic]

    def spin(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def until(self, condition, seconds=LIMIT / 2):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "timed out"
            self.executor.spin_once(timeout_sec=0.01)
        return found

    def ended(self, child):
        """Listen until it has ended and all that it sent has been heard. Return its status."""
        self.until(lambda: child.poll() is not None)
        count = None
        while count != (count := sum(map(len, self.heard.values()))):
            self.spin(0.1)
        return child.returncode

    def ask(self, kind, service, **fields):
        """Send a request, and return its future."""
        client = self.probe.create_client(kind, f"mrarl_controller/{service}")
        assert client.wait_for_service(60)
        self.state()
        return client.call_async(kind.Request(**fields))

    def call(self, kind, service, **fields):
        self.state()
        return self._request(kind, service, 20, **fields)

    def _request(self, kind, service, seconds, **fields):
        client = self.probe.create_client(kind, f"mrarl_controller/{service}")
        assert client.wait_for_service(60)
        future, deadline = client.call_async(kind.Request(**fields)), time.monotonic() + seconds
        self.until(lambda: future.done() or time.monotonic() > deadline)
        self.probe.destroy_client(client)
        return future.result()

    def transition(self, name):
        return self.call(ChangeState, "change_state", transition=Transition(label=name)).success

    def state(self):
        """Ask until answered: DDS drops a reply while the server has not discovered us yet."""
        return self.until(lambda: self._request(GetState, "get_state", 2)).current_state.label

    def set(self, **values):
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        service = "set_parameters_atomically"
        return self.call(SetParametersAtomically, service, parameters=parameters).result

    def get(self, name):
        return self.call(GetParameters, "get_parameters", names=[name]).values[0].string_value

    def diagnosis(self, text):
        """Wait for a new status with this text in its message, and return its figures."""
        if "/diagnostics" not in self.heard:
            self.listen("/diagnostics", DiagnosticArray)
        arrays = self.heard["/diagnostics"]
        status = self.until(lambda: [s for a in arrays for s in a.status if text in s.message], 20)
        arrays.clear()
        return {"level": status[-1].level[0]} | {v.key: v.value for v in status[-1].values}


class Drive:
    """Somebody else's plant: best effort, time-of-day stamps, and its own order of names."""

    def __init__(self, bench, h=1e-3, *, echo=True, heartbeat=None):
        self.bench, self.h, self.echo, self.heartbeat = bench, h, echo, heartbeat
        self.peak, self.delay_steps = 0.0, 1
        self._sent = deque([np.zeros(4)] * 3, maxlen=3)
        self.publisher = bench.probe.create_publisher(
            DynamicInterfaceGroupValues, "dfim/gpio_states", qos_profile_sensor_data
        )
        self.commands, self.estimates = (
            bench.listen("dfim/commands"),
            bench.listen("mrarl/estimate"),
        )
        self.stamp = 1_800_000_000 * 10**9
        self.x, self.applied, self.next = np.zeros((3, 4))
        self.change_motor(truth.TRUE)

    def change_motor(self, parameters):
        self._step = truth.hold(*truth.physical(parameters), self.h)

    def message(self):
        signals = dict(zip(CURRENTS[::-1], self.x[::-1], strict=True)) | {"u_dc": 700}
        signals |= dict(zip(VOLTAGES, self.applied, strict=True)) if self.echo else {}
        signals |= {} if self.heartbeat is None else {"heartbeat": self.heartbeat}
        return group_values(self.stamp, brake={"i1u": 1e4}, dfim=signals)

    def ask(self, message):
        """Send a state until it is answered, and return the voltages."""
        count, again = len(self.commands), 0.0

        def answers():
            nonlocal again
            if time.monotonic() > again:
                self.publisher.publish(message)
                again = time.monotonic() + 0.5
            return [c for c in self.commands[count:] if stamp_of(c) == stamp_of(message)]

        return volts(self.bench.until(answers)[0])

    def run(self, samples):
        for _ in range(samples):
            self.advance(self.ask(self.message()))
        return self.next

    def advance(self, command):
        self._sent.appendleft(command)
        self.applied, self.next = self._sent[self.delay_steps], command
        self.x = self._step[0] @ self.x + self._step[1] @ self.applied
        self.peak = max(self.peak, winding_peak(self.x))
        self.stamp += round(self.h * 1e9)
        if self.heartbeat is not None:
            self.heartbeat += 1

    def run_until_zero(self, most=20_000):
        """Run until a state is answered with zero volts, and return the answers."""
        answers = [self.run(1)]
        while answers[-1].any():
            assert len(answers) < most
            answers.append(self.run(1))
        return np.array(answers)

    def parameters(self):
        """Return the estimate of the last sample."""
        last = self.stamp - round(self.h * 1e9)
        self.bench.until(lambda: self.estimates and stamp_of(self.estimates[-1]) == last)
        found = group(self.estimates[-1], "parameters")
        return np.array([found[name] for name in ("R1", "R2", "omega_r")])

    def stopped(self):
        """Wait for zero volts to be the last command."""
        return self.bench.until(lambda: not volts(self.commands[-1]).any(), 10)
