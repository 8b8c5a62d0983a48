"""Confirm a stop from the measurements.

A command to stop proves nothing: the manager repeats the last voltage forever if the command does
not reach it, for example because `dfim_gpio` has been deactivated.
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.signals import AXES, N_SIGNALS, N_STATES
from mrarl_ros.ros.nodes.measurements import Measurement
from mrarl_ros.settings.parameter import Values

CURRENT_SHARE = 0.1  # of the rated current: above sensor offsets, below a magnetising current
VOLTAGE_SHARE = 0.02  # of voltage_limit: the size of an inverter's dead-time error
CONFIRMATIONS = 3  # successive measurements, as a decaying current may pass through zero
CONFIRM_WITHIN = 0.5  # s for the command to act and the leakage transient to decay


class StopCheck:
    """Compares the measurements that follow a stop with zero current and zero voltage.

    With a dq drive on the grid only the rotor's current counts: the stator stays live, and induces
    a voltage in the open rotor. A phase drive opens the stator's contactor.
    """

    def __init__(self, values: Values, controller: str = "dfim_gpio") -> None:
        """`controller` is the one that holds the drive's interfaces in the manager."""
        self._controller = controller
        self._phases = has_nameplate(values)
        self._grid: bool = values["motor.stator"] == "grid" and not self._phases
        self._command = "pulse blocking is" if values["hardware.enable"] else "zero volts are"
        self._most_current: float = CURRENT_SHARE * values["state_scale"]
        self._most_voltage: float = VOLTAGE_SHARE * values["voltage_limit"]
        self._switching = False
        self._stopped_at: float | None = None  # by the steady clock, until the stop is confirmed
        self._last: Measurement | None = None
        self._measured_at = -math.inf
        self._confirmations = 0
        self._sensors_failed = False
        self._confirmation: str | None = None

    def commanded(self, now: float, *, switching: bool) -> None:
        """Note a command that was sent. The first that ends the switching begins a check."""
        if switching:
            self._sensors_failed &= self._switching  # the fade after a trip still switches
            self._stopped_at = self._confirmation = None
        elif self._switching:
            self._stopped_at, self._confirmations = now, 0
        self._switching = switching

    def distrust_sensors(self) -> None:
        """Confirm nothing until control resumes: a failed current sensor may read zero."""
        self._sensors_failed = True

    def measured(self, measurement: Measurement, now: float) -> None:
        """Take a measurement. One with the stamp of the last is no new evidence."""
        if self._last and measurement.stamp == self._last.stamp:
            return
        self._last, self._measured_at = measurement, now
        if self._stopped_at is None or self._sensors_failed:
            return
        current, voltage = self._magnitudes(measurement)
        stopped = current <= self._most_current and (voltage or 0.0) <= self._most_voltage
        self._confirmations = self._confirmations + 1 if stopped else 0
        if self._confirmations >= CONFIRMATIONS:
            self._stopped_at = None
            self._confirmation = (
                f"the stop is confirmed: the drive measures {self._reading(measurement)}"
            )

    def waiting(self, now: float) -> bool:
        """Tell whether a stop is unconfirmed, and still has time."""
        return self._stopped_at is not None and now < self._stopped_at + CONFIRM_WITHIN

    def take_confirmation(self) -> str | None:
        """Return the sentence that confirms a stop, once."""
        confirmation, self._confirmation = self._confirmation, None
        return confirmation

    def failure(self, now: float) -> str | None:
        """Return why a stop whose time has run out is not confirmed."""
        if self._stopped_at is None or self._last is None or self.waiting(now):
            return None
        reading = self._reading(self._last)
        if now - self._measured_at >= CONFIRM_WITHIN / 2:
            reason = f"measurements have ended, and the last showed {reading}"
        elif self._sensors_failed:
            reason = f"the current sensors have failed (the drive reads {reading})"
        else:
            reason = f"the drive measures {reading}"
        return (
            f"the stop is NOT confirmed: {self._command} commanded, but {reason}. The machine may "
            f"still be energised: stop it at the drive, and check that {self._controller} is active"
        )

    def _magnitudes(self, measurement: Measurement) -> tuple[float, float | None]:
        """Return the larger winding's current in A, and its voltage in V where that counts."""
        signals = np.reshape(measurement.signals[:N_SIGNALS], (-1, AXES))
        currents, voltages = np.split(np.hypot(*signals.T), [N_STATES // AXES])
        if self._grid:
            return float(currents[-1]), None
        return float(currents.max()), float(voltages.max()) if measurement.echoed else None

    def _reading(self, measurement: Measurement) -> str:
        current, voltage = self._magnitudes(measurement)
        if self._grid:
            return f"{current:.1f} A in the rotor (the stator stays on the grid)"
        if self._phases:
            return f"{current:.1f} A in the winding that carries more"
        if voltage is None:
            return f"{current:.1f} A (it reports no voltages)"
        return f"{current:.1f} A and {voltage:.1f} V"
