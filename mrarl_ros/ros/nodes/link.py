"""Run a `Drive` on messages: one command for each measurement, or by the clock if none comes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import (
    AXES,
    ENABLE,
    GROUP,
    HEARTBEAT,
    N_INPUTS,
    N_MEASUREMENTS,
    VOLTAGES,
)
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.step import REPEATED, REPORT_DUE
from mrarl_ros.io.messages.cdr import Packer
from mrarl_ros.ros.nodes.measurements import BacklogFilter, Measurement
from mrarl_ros.ros.nodes.stop_check import StopCheck

LONGEST_WAIT = 0.25  # s without a measurement, at most, before the clock steps the drive
POLL = 2e-4  # s between polls for a measurement during a stop
ZERO_REPEATS = 3  # the drive subscribes best effort, and would repeat an old command forever
ZERO_SPACING = 1e-3  # s between those repeats, so that they arrive in different cycles

_COMMAND = (*VOLTAGES, ENABLE, HEARTBEAT)


class Link:
    """Serves one activation of a drive.

    Attributes:
        heard_at: When the last valid measurement came, by the steady clock.
        stepped_at: The same for any measurement that counts as a period, even an invalid one.
    """

    def __init__(
        self,
        drive: Drive,
        send: Callable[[bytes], None],
        answered: Callable[[int, int], None],
        stop_check: StopCheck | None = None,
    ) -> None:
        """`answered` is called with a measurement's stamp and outcome after its command is sent."""
        self._drive, self._send, self._answered = drive, send, answered
        self._stop_check = stop_check or StopCheck(drive.values)
        self._period: float = drive.values["sample_period"]
        self._timeout: float = drive.values["timeout"]
        self._backlog = BacklogFilter(self._period)
        self._signals, self._row = np.zeros(N_MEASUREMENTS), np.zeros(len(_COMMAND))
        self._heartbeat: float | None = None
        self._packers = {beats: self._packer(heartbeat=beats) for beats in (False, True)}
        self._sent = b""
        self._tripped = drive.tripped  # at the last command
        self._switching = False  # the last answer to a measurement had the pulses enabled
        self.heard_at = self.stepped_at = time.monotonic()
        self._counted_to = self.heard_at  # missed periods are counted up to this time

    def receive(self, measurement: Measurement) -> None:
        """Answer a measurement, unless it belongs to a backlog.

        If this process was paused, the drive first learns of the periods that it missed. A pause
        beyond the timeout then ends in the same restart, whichever process it was that paused.
        """
        if self._timeout:
            self._count_missed_periods(time.monotonic())
        self._answer(self._backlog.offer(measurement, time.monotonic()))

    def tick(self, now: float, *, stopping: bool = False) -> float:
        """Release a held measurement and count missed periods. Return the seconds to wait."""
        if now >= self._backlog.due:
            self._answer(self._backlog.release())
        due = self._backlog.due
        if self._timeout or stopping:
            due = min(due, self._count_missed_periods(now))
        return due - now

    def stop(self, take: Callable[[], Measurement | None]) -> None:
        """Run the ramp-down on measurements from `take`. Zero is sent even after an exception."""
        try:
            self._drive.stop()
            self._ramp_down(take)
        except Exception:
            self._backlog.release()
            self._ramp_down(lambda: None)  # a measurement may have caused the exception
            raise
        finally:
            self._send_zero()
            self._drive.block()
        self._answer_once_more(take)

    def _answer_once_more(self, take: Callable[[], Measurement | None]) -> None:
        """A drive takes one voltage for each count of its heartbeat, so the zero needs its own."""
        deadline = time.monotonic() + LONGEST_WAIT
        while self._switching and self._heartbeat is not None and time.monotonic() < deadline:
            if measurement := take():
                self.receive(measurement)
            else:
                time.sleep(POLL)

    def _ramp_down(self, take: Callable[[], Measurement | None]) -> None:
        while self._drive.state == "stopping":
            if measurement := take():
                self.receive(measurement)
            else:
                time.sleep(POLL)
            self.tick(time.monotonic(), stopping=True)

    def _answer(self, measurement: Measurement | None) -> None:
        if measurement is None:
            return
        drive = self._drive
        self._signals[:], self._heartbeat = measurement.signals, measurement.heartbeat
        outcome = drive.sample(measurement.stamp, self._signals, measurement.echoed)
        self._switching = drive.core.enable
        self._sent = self._pack(measurement.stamp, drive.command, enable=self._switching)
        self._send(self._sent)
        self._note_command(switching=self._switching)
        if outcome != REPEATED:  # or the clock would count this period again
            self.stepped_at = self._counted_to = time.monotonic()
            if outcome <= REPORT_DUE:
                self.heard_at = self.stepped_at
            self._answered(measurement.stamp, outcome)

    def _count_missed_periods(self, now: float) -> float:
        """Step the drive for each period with no measurement. Return when the next period ends.

        Before the timeout, all missed periods are counted at once. A hold or a ramp-down is delayed
        instead, since after a pause of this process it would otherwise end in one voltage step.
        """
        drive, begin = (
            self._drive,
            self.stepped_at + min(self._timeout or LONGEST_WAIT, LONGEST_WAIT),
        )
        if now < begin:
            return begin
        if (drive.silent or drive.tripped) and not drive.core.enable:
            return math.inf
        while self._counted_to + self._period <= now:
            if drive.silent or drive.state != "running":
                self._counted_to = max(self._counted_to, now - 2 * self._period)
            self._counted_to += self._period
            drive.step(None)
        command = self._pack(max(0, drive.stamp), drive.command, enable=drive.core.enable)
        if command != self._sent:  # a manager that hangs would wake to a queue of repeats
            self._sent = command
            self._send(command) if drive.core.enable else self._send_zero()
        return self._counted_to + self._period

    def _send_zero(self) -> None:
        zero = self._pack(max(0, self._drive.stamp), np.zeros(N_INPUTS), enable=False)
        for _ in range(ZERO_REPEATS):
            self._send(zero)
            time.sleep(ZERO_SPACING)
        self._note_command(switching=False)

    def _note_command(self, *, switching: bool) -> None:
        drive = self._drive
        self._stop_check.commanded(time.monotonic(), switching=switching)
        if drive.tripped and not self._tripped and "sensors" in drive.findings:
            self._stop_check.distrust_sensors()
        self._tripped = drive.tripped

    def _pack(self, stamp: int, voltages: Array, *, enable: bool) -> bytes:
        row, beats = self._row, self._heartbeat is not None
        row[:N_INPUTS], row[-2], row[-1] = voltages, enable, self._heartbeat or 0.0
        return self._packers[beats].pack(stamp, row)

    def _packer(self, *, heartbeat: bool) -> Packer:
        """Name only what the drive has: the manager prints a line for any other, in every cycle."""
        values = self._drive.values
        names = [*VOLTAGES[AXES if values["motor.stator"] == "grid" else 0 :]]
        names += [ENABLE] * values["hardware.enable"] + [HEARTBEAT] * heartbeat
        return Packer.for_groups({GROUP: names}, [_COMMAND.index(name) for name in names])
