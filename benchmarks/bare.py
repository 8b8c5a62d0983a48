"""Two bare rclpy nodes that exchange the package's messages: a baseline, and a timing client.

Usage: python -m benchmarks.bare echo EXECUTOR
       python -m benchmarks.bare drive EXECUTOR RATE SAMPLES

`echo` answers each measurement with zero volts. `drive` sends measurements at RATE Hz, or in
lockstep for 0, and prints as JSON each round-trip time in s and the samples per second.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import rclpy
from control_msgs.msg import DynamicInterfaceGroupValues as Message
from control_msgs.msg import InterfaceValue
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy

CURRENTS, VOLTAGES = ["i1u", "i1v", "i2u", "i2v"], ["u1u", "u1v", "u2u", "u2v"]
SUBSCRIBER_QOS = QoSProfile(depth=64, reliability=ReliabilityPolicy.BEST_EFFORT)  # as our nodes do


def _message(names: list[str]) -> Any:
    values = InterfaceValue(interface_names=names, values=[0.0] * len(names))
    return Message(interface_groups=["dfim"], interface_values=[values])


def echo(node: Any, executor: Any) -> None:
    """Answer each measurement with zero volts, until terminated."""
    publisher, command = node.create_publisher(Message, "dfim/commands", 64), _message(VOLTAGES)

    def answer(measurement: Any) -> None:
        command.header.stamp = measurement.header.stamp
        publisher.publish(command)

    node.create_subscription(Message, "dfim/gpio_states", answer, SUBSCRIBER_QOS)
    while True:
        executor.spin_once(timeout_sec=0.05)


def drive(node: Any, executor: Any, rate: int, samples: int) -> None:
    """Send measurements that keep a controller learning, and time each command's round trip."""
    publisher = node.create_publisher(Message, "dfim/gpio_states", 64)
    measurement, period = _message(CURRENTS + VOLTAGES), 10**9 // (rate or 1000)
    signals = (10 * np.sin(np.outer(np.arange(samples + 1), np.arange(1, 9) / 100))).tolist()
    sent, answered = np.zeros(samples + 1), np.full(samples + 1, np.inf)

    def record_arrival(command: Any) -> None:
        k = (command.header.stamp.sec * 10**9 + command.header.stamp.nanosec) // period
        answered[k] = min(answered[k], time.perf_counter())

    def send(k: int, until: float, *, lockstep: bool) -> None:
        measurement.header.stamp.sec, measurement.header.stamp.nanosec = divmod(k * period, 10**9)
        measurement.interface_values[0].values = signals[k]
        sent[k] = time.perf_counter()
        publisher.publish(measurement)
        while (left := until - time.perf_counter()) > 0 and not (lockstep and answered[k] < np.inf):
            executor.spin_once(timeout_sec=left)

    node.create_subscription(Message, "dfim/commands", record_arrival, SUBSCRIBER_QOS)
    while answered[0] == np.inf:
        send(0, time.perf_counter() + 0.2, lockstep=True)
    for k in range(1, samples + 1):
        send(k, time.perf_counter() + 1 / (rate or 5), lockstep=not rate)
    print(json.dumps([(answered - sent)[1:].tolist(), (samples - 1) / (sent[-1] - sent[1])]))


def main(role: str, kind: str, *numbers: str) -> None:
    """Run one of the two nodes."""
    rclpy.init(signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    if kind == "events":
        from rclpy.experimental import EventsExecutor as Executor
    else:
        Executor = SingleThreadedExecutor
    node, executor = rclpy.create_node(role), Executor()
    executor.add_node(node)
    try:
        echo(node, executor) if role == "echo" else drive(node, executor, *map(int, numbers))
    except KeyboardInterrupt:
        pass
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
