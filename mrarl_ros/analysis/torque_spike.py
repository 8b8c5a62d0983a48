"""The largest torque that nobody asked for, at any time of a run.

An rms error hides a short spike, and the settled error leaves out the start, the steps and the
stop. So each sample is also compared with the range of the recent setpoints. A torque that is on
its way from the old setpoint to the new one lies within that range. An overshoot does not.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mrarl_ros.sim.tracking import RESPONSE_WINDOW, TrackedSignal


class TorqueSpike:
    """Finds the largest distance of the torque from the range of its recent setpoints.

    A setpoint stays in that range for one to two `RESPONSE_WINDOW`. While the drive has none, as
    during a stop, any torque between the last setpoint and zero is in order.
    """

    def __init__(self) -> None:
        self._size, self._time = 0.0, 0.0  # N m, s
        self._has_setpoint = False
        self._last_setpoint = 0.0
        self._window = 0  # time is cut into windows of `RESPONSE_WINDOW`
        self._previous = self._present = (0.0, 0.0)  # the range in each of the last two windows

    def add(self, torque: TrackedSignal) -> None:
        """Add the next block."""
        windows = (torque.times // RESPONSE_WINDOW).astype(int)
        for window in np.unique(windows).tolist():
            if window != self._window:
                self._window, self._previous = window, self._present
                self._present = (self._last_setpoint, self._last_setpoint)
            self._add_within_window(torque.part(windows == window))

    def summary(self) -> dict[str, Any]:
        """Return its size in N m and its time in s. Both are None if no setpoint is known."""
        known = self._has_setpoint
        return {
            "torque_spike": self._size if known else None,
            "torque_spike_at": self._time if known else None,
        }

    def _add_within_window(self, torque: TrackedSignal) -> None:
        if len(given := torque.setpoint[np.isfinite(torque.setpoint)]):
            self._has_setpoint, self._last_setpoint = True, float(given[-1])
        setpoint = np.nan_to_num(torque.setpoint)
        low = np.minimum.accumulate(np.minimum(setpoint, self._present[0]))
        high = np.maximum.accumulate(np.maximum(setpoint, self._present[1]))
        self._present = float(low[-1]), float(high[-1])
        low, high = np.minimum(low, self._previous[0]), np.maximum(high, self._previous[1])
        distance = np.nan_to_num(np.fmax(torque.high - high, low - torque.low), posinf=0.0)
        if distance.max() > self._size:
            self._size, self._time = float(distance.max()), float(torque.times[distance.argmax()])
