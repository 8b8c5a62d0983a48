"""What our nodes have in common: parameters, topics, waiting for each other, and diagnostics."""

from __future__ import annotations

import contextlib
import importlib
import sys
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mrarl_ros.io.messages import topics
from mrarl_ros.settings.parameter import Parameter, Values
from mrarl_ros.settings.tables import CONTROLLER, MONITOR, PLANT, TABLES

if TYPE_CHECKING:
    from rclpy.node import Node as _Node
else:
    _Node = object  # each node brings its own rclpy class

DEPTH = 64
REMINDER = 5.0  # s between two lines that say what a node waits for

# What our nodes subscribe to. A recorder, ours or that of ros2 bag, takes it all.
_LISTENS = {
    CONTROLLER: (topics.STATES,),
    PLANT: (topics.COMMANDS,),
    MONITOR: (topics.TRUTH, topics.ESTIMATE, *topics.LATCHED),
}


class Base(_Node):
    """A node that `main` drives: it calls `tick` between messages, and `finish` at the end."""

    #: Seconds without a message for which the node goes on after a signal, to miss nothing.
    LINGER = 0.0

    def __init__(self, name: str, values: Values) -> None:
        super().__init__(name)
        self.values = values
        self.log = self.get_logger()
        self.status: int | None = None  # set it to end the process
        self.heard_at = time.monotonic()
        self.outlets: dict[str, Any] = {}
        self.awaited: list[str] = values.get("wait_for", "").split()
        self._reminded_at = time.monotonic() - REMINDER + 2.0
        for key, parameter in TABLES[name].items():
            self.declare_parameter(key, values[key], _descriptor(parameter))

    def tick(self, now: float) -> float:
        """Run the tasks that are due by the steady clock. Return the seconds to the next one."""
        raise NotImplementedError

    def finish(self) -> None:
        """Finish the node's work before shutdown, while messages can still be sent."""

    def offer(self, topic: str, depth: int = DEPTH) -> Callable[[Any], None]:
        """Create a reliable publisher, and return its `publish`."""
        if any("recorder" in name for name in self.awaited):
            depth = topics.RECORDING_DEPTH
        self.outlets[topic] = self.create_publisher(_type(topic), topic, _qos(topic, depth))
        publish: Callable[[Any], None] = self.outlets[topic].publish
        return publish

    def listen(
        self,
        topic: str,
        callback: Callable[[Any], None],
        *,
        depth: int = DEPTH,
        reliable: bool = True,
        raw: bool = True,
    ) -> Any:
        """Subscribe; by default to the messages' bytes."""
        qos = _qos(topic, depth)
        if not reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        return self.create_subscription(_type(topic), topic, callback, qos, raw=raw)

    def take(self, subscription: Any) -> Any:
        """Return a subscription's next message or None, for a callback that cannot return yet."""
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        return taken and taken[0]

    def heard_by_all(self, now: float) -> bool:
        """Tell whether each node of `wait_for` has subscribed to all that it needs from us."""
        for topic, outlet in self.outlets.items():
            needed = {
                name
                for name in self.awaited
                if "recorder" in name or topic in _LISTENS.get(name, ())
            }
            found = {i.node_name for i in self.get_subscriptions_info_by_topic(outlet.topic_name)}
            if not needed <= found or outlet.get_subscription_count() < len(needed):
                who = " and ".join(sorted(needed - found or needed))
                self.remind(now, f"waiting for {who} to subscribe to {outlet.topic_name}")
                return False
        return True

    def remind(self, now: float, text: str) -> None:
        """Log what the node waits for, but not at once and not often."""
        if now - self._reminded_at >= REMINDER:
            self._reminded_at = now
            self.log.info(text)

    def diagnose(self, level: int, message: str, figures: Mapping[str, object]) -> None:
        """Publish this node's status on the diagnostics topic, which it must have offered."""
        status = DiagnosticStatus(
            level=bytes([level]),
            name=self.get_fully_qualified_name().lstrip("/"),
            message=message,
            hardware_id="dfim",
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self.outlets[topics.DIAGNOSTICS].publish(array)

    def flush(self, seconds: float) -> None:
        """Wait, at most this long, until reliable subscribers have all that was published."""
        deadline = time.monotonic() + seconds
        for outlet in self.outlets.values():
            with contextlib.suppress(NotImplementedError):  # not every middleware can tell
                outlet.wait_for_all_acked(Duration(seconds=max(0.0, deadline - time.monotonic())))


def _type(topic: str) -> Any:
    module, _, name = topics.TYPES[topic].replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


def _qos(topic: str, depth: int) -> QoSProfile:
    if topic in topics.LATCHED:
        return QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    return QoSProfile(depth=depth)


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    """Describe a parameter to ROS. Its type is left open, so that 400 serves for 400.0."""
    unit = f" Unit: {parameter.unit}." if parameter.unit else ""
    descriptor = ParameterDescriptor(
        description=parameter.description + unit,
        additional_constraints=parameter.expected,
        read_only=not parameter.live,
        dynamic_typing=True,
    )
    low = parameter.above if parameter.least is None else parameter.least
    high = parameter.most or sys.float_info.max
    if low is not None and isinstance(parameter.default, float):
        limits = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [limits]
    elif low is not None and isinstance(parameter.default, int):
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
    return descriptor
