"""`dfim_plant`: the simulated motor, behind the topics of a `GpioCommandController`."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rclpy.node import Node
from std_msgs.msg import String

from mrarl_ros.codegen import jit
from mrarl_ros.dfim.records import TRUTH, Layout
from mrarl_ros.dfim.signals import ENABLE, GROUP, HEARTBEAT, N_INPUTS, VOLTAGES
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.announcement import Announcement
from mrarl_ros.io.messages.cdr import Packer, Unpacker
from mrarl_ros.ros.nodes.base import DEPTH, Base
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.plant import Plant

RESEND = 0.2  # s without an answer, after which a measurement is sent again
POLL = 0.02  # s between checks for the other nodes


class PlantNode(Base, Node):
    """Publishes measurements and takes commands: in lockstep, or on its own clock."""

    LINGER = 0.5  # s; the controller gets the same signal, and its ramp-down needs the motor

    def __init__(self, values: Values, _inputs: Sequence[Path]) -> None:
        jit.say_if_slow()
        self._plant = Plant(values)
        super().__init__(PLANT, values)

        self._lockstep: bool = values["mode"] == "lockstep"
        self._speed: float = values["speed"] or (math.inf if self._lockstep else 1.0)
        self._started = False
        self._unanswered = False  # the current measurement awaits its command
        self._sent_at = self._due = 0.0
        self._stamp = 0  # of the sample before
        self._u, self._enable = np.zeros(N_INPUTS), False
        self._driven = [VOLTAGES.index(n) for n in self._plant.command_names if n in VOLTAGES]
        self._commands = Unpacker(Layout({GROUP: (*VOLTAGES, ENABLE, HEARTBEAT)}))
        self._states = Packer.for_groups({GROUP: self._plant.state_names})
        self._truths = Packer.for_layout(TRUTH)

        self._send_state = self.offer(topics.STATES)
        self._send_truth = self.offer(topics.TRUTH, depth=500)
        self.offer(topics.PLANT_SETTINGS)(String(data=Announcement(values).to_json()))
        depth = DEPTH if self._lockstep else 1  # a manager too takes only the latest command
        commands = self.listen(topics.COMMANDS, self._on_command, depth=depth, reliable=False)
        self._source = commands.topic_name

    def tick(self, now: float) -> float:
        """Start, resend, or step, whichever is due."""
        if not self._started:
            if not self._subscribers_ready(now):
                return POLL
            self._started, self._due = True, now
            self._publish(now)
        if self._unanswered:
            if now - self._sent_at >= RESEND:
                self._send(now)
                if now - self.heard_at > 2.0:
                    self.remind(now, f"waiting for a command on {self._source}")
            return self._sent_at + RESEND - now
        if now < self._due:
            return min(self._due - now, RESEND)
        if self._plant.rig.finished:
            self.status = 0
            return 0.0
        self._plant.advance()
        self._publish(now)
        return RESEND if self._unanswered else min(self._due - time.monotonic(), RESEND)

    def finish(self) -> None:
        """Tell the monitor if Ctrl-C has ended the run early, and let the last messages arrive."""
        rig = self._plant.rig
        if self.status == 0 and not rig.finished:
            rig.finished = True
            self._send_truth(self._truths.pack(rig.stamp, self._plant.report()))
        self.flush(5.0 if rig.k == rig.last_sample else 0.5)

    def _subscribers_ready(self, now: float) -> bool:
        states = self.outlets[topics.STATES]
        if not states.get_subscription_count():
            self.remind(now, f"waiting for a subscriber to {states.topic_name}")
            return False
        return self.heard_by_all(now)

    def _publish(self, now: float) -> None:
        """Send the new sample. A stall delays the run, as catching up would make commands late."""
        rig = self._plant.rig
        interval = ((rig.stamp - self._stamp) / 1e9 or rig.h) / self._speed
        self._stamp = rig.stamp
        self._due = max(self._due + interval, now + interval / 2)
        if rig.visible:
            self._send(now)
            self._unanswered = self._lockstep or (rig.k == 0 and CONTROLLER in self.awaited)
        if rig.report_due:
            self._send_truth(self._truths.pack(rig.stamp, self._plant.report()))

    def _send(self, now: float) -> None:
        self._sent_at = now
        self._send_state(self._states.pack(self._plant.rig.stamp, self._plant.state()))

    def _on_command(self, data: bytes) -> None:
        stamp, (*voltages, enable, heartbeat) = self._commands.unpack(data)
        if self._lockstep and not (self._unanswered and stamp == self._plant.rig.stamp):
            return
        switching = self._enable if ENABLE in self._commands.missing else enable == 1
        blocked = self.values["hardware.enable"] and not switching
        for axis in self._driven:
            self._u[axis] = 0.0 if blocked else voltages[axis]
        if not math.isfinite(self._u.sum()):
            self.log.warning("commands that lack a finite voltage are ignored", once=True)
        elif not self._plant.receive(stamp, self._u, not blocked, heartbeat):
            self.log.warning("commands without a recent heartbeat are ignored", once=True)
        else:
            self._enable, self._unanswered, self.heard_at = switching, False, self._sent_at
