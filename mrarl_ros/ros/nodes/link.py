"""Between the wire and a `Drive`: one command for each state, and the clock when none comes."""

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
from mrarl_ros.ros.nodes.screening import Newest, State
from mrarl_ros.ros.nodes.stop_check import StopCheck

PATIENCE = 0.25  # s without a state, at most, before the clock takes over
POLL = 2e-4  # s between looks for a state during a stop
ZERO_REPEATS = 3  # the drive subscribes best effort, and would repeat an old command forever

_COMMAND = (*VOLTAGES, ENABLE, HEARTBEAT)


class Link:
    """Serves one activation of a drive.

    Attributes:
        heard_at: When the last good state came, by the steady clock.
        stepped_at: The same for any state that the drive counts as a period, an odd one too.
    """

    def __init__(
        self,
        drive: Drive,
        send: Callable[[bytes], None],
        answered: Callable[[int, int], None],
        stop_check: StopCheck | None = None,
    ) -> None:
        """`answered` is told a state's stamp and outcome, once its command is on its way."""
        self._drive, self._send, self._answered = drive, send, answered
        self._stop_check = stop_check or StopCheck(drive.values)
        self._period: float = drive.values["sample_period"]
        self._timeout: float = drive.values["timeout"]
        self._newest = Newest(self._period)
        self._signals, self._row = np.zeros(N_MEASUREMENTS), np.zeros(len(_COMMAND))
        self._heartbeat: float | None = None
        self._packers = {beats: self._packer(heartbeat=beats) for beats in (False, True)}
        self._sent = b""
        self._tripped = drive.tripped  # at the last command
        self._live = False  # the last answer to a state had the bridges switching
        self.heard_at = self.stepped_at = time.monotonic()
        self._clocked_to = self.heard_at  # the drive has been told of the silence up to here

    def receive(self, state: State) -> None:
        """Answer a state, unless a newer one is on its heels.

        If this process was paused, the drive first learns of the periods that it missed. A pause
        beyond the timeout then ends in the same restart, whichever process it was that paused.
        """
        if self._timeout:
            self._follow_clock(time.monotonic())
        self._answer(self._newest.offer(state, time.monotonic()))

    def tick(self, now: float, *, stopping: bool = False) -> float:
        """Do what is due when no state comes. Return the seconds until the next."""
        if now >= self._newest.due:
            self._answer(self._newest.release())
        due = self._newest.due
        if self._timeout or stopping:
            due = min(due, self._follow_clock(now))
        return due - now

    def stop(self, take: Callable[[], State | None]) -> None:
        """Run the fade to its end, on the states that `take` gives. Zero is sent, come what may."""
        try:
            self._drive.stop()
            self._fade(take)
        except Exception:
            self._newest.release()
            self._fade(lambda: None)  # the fade needs no state, and one may be what fails
            raise
        finally:
            self._send_zero()
            self._drive.block()
        self._answer_once_more(take)

    def _answer_once_more(self, take: Callable[[], State | None]) -> None:
        """A drive takes one voltage for each count of its heartbeat, so the zero needs its own."""
        deadline = time.monotonic() + PATIENCE
        while self._live and self._heartbeat is not None and time.monotonic() < deadline:
            if state := take():
                self.receive(state)
            else:
                time.sleep(POLL)

    def _fade(self, take: Callable[[], State | None]) -> None:
        while self._drive.state == "stopping":
            if state := take():
                self.receive(state)
            else:
                time.sleep(POLL)
            self.tick(time.monotonic(), stopping=True)

    def _answer(self, state: State | None) -> None:
        if state is None:
            return
        drive = self._drive
        self._signals[:], self._heartbeat = state.signals, state.heartbeat
        outcome = drive.sample(state.stamp, self._signals, state.echoed)
        self._live = drive.enable
        self._sent = self._pack(state.stamp, drive.command, enable=self._live)
        self._send(self._sent)
        self._note_command(switching=self._live)
        if outcome != REPEATED:  # or the clock would count this period again
            self.stepped_at = self._clocked_to = time.monotonic()
            if outcome <= REPORT_DUE:
                self.heard_at = self.stepped_at
            self._answered(state.stamp, outcome)

    def _follow_clock(self, now: float) -> float:
        """Tell the drive of each silent period, and return when the next one ends.

        Up to the timeout it catches up. A hold or a fade slips instead: after a stall of ours, it
        would be over in one jump.
        """
        drive, begin = self._drive, self.stepped_at + min(self._timeout or PATIENCE, PATIENCE)
        if now < begin:
            return begin
        if (drive.silent or drive.tripped) and not drive.enable:
            return math.inf
        while self._clocked_to + self._period <= now:
            if drive.silent or drive.state != "running":
                self._clocked_to = max(self._clocked_to, now - 2 * self._period)
            self._clocked_to += self._period
            drive.step(None)
        command = self._pack(max(0, drive.stamp), drive.command, enable=drive.enable)
        if command != self._sent:  # a manager that hangs would wake to a queue of repeats
            self._sent = command
            self._send(command) if drive.enable else self._send_zero()
        return self._clocked_to + self._period

    def _send_zero(self) -> None:
        zero = self._pack(max(0, self._drive.stamp), np.zeros(N_INPUTS), enable=False)
        for _ in range(ZERO_REPEATS):
            self._send(zero)
            time.sleep(0.001)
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
