"""Failed and miswired sensors."""

from __future__ import annotations

import cmath

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import MEASUREMENTS, N_SIGNALS, N_STATES
from mrarl_ros.settings.parameter import Values, unknown
from mrarl_ros.sim.inverter import PHASE_B, PHASE_C
from mrarl_ros.sim.rig import Rig

PHASES = ("i1a", "i1b", "i1c", "i2a", "i2b", "i2c")
_PHASE_AXES = np.array([1, PHASE_B, PHASE_C])


class SensorFaults:
    """Corrupts the measurements: first single phases, then wiring and scale, then dq signals.

    Attributes:
        configured: Whether any such fault is set.
    """

    def __init__(self, values: Values) -> None:
        names = values["faults.sensor_axes"].replace(",", " ").split()
        for name in names:
            if name not in (*MEASUREMENTS, *PHASES):
                raise unknown("name in faults.sensor_axes:", name, (*MEASUREMENTS, *PHASES))
        self._values, self._kind = values, values["faults.sensor"]
        self._failed: dict[tuple[str, ...], NDArray[np.bool_]] = {
            signals: np.array([name in names and self._kind != "none" for name in signals])
            for signals in (PHASES, MEASUREMENTS)
        }
        self._random = np.random.default_rng([values["seed"], 2])
        self._frozen: dict[tuple[str, ...], Array] = {}
        self._spike_sent = False
        entries = np.array(values["faults.sensor_matrix"])
        self._wiring = (
            np.diag(entries) if len(entries) == N_STATES else entries.reshape(N_STATES, -1)
        )
        self._miswired = bool((self._wiring != np.eye(N_STATES)).any())
        scaled = {values["faults.speed_gain"], *values["faults.reported_voltage_gain"]} != {1}
        self.configured: bool = self._kind != "none" or self._miswired or scaled

    def apply(self, rig: Rig) -> None:
        """Corrupt the present measurement, once `faults.start` has been reached."""
        if not self.configured or rig.stamp / 1e9 < self._values["faults.start"]:
            return
        readings, windings = rig.readings, rig.windings
        if self._failed[PHASES].any():
            slip_angle = windings.frame_angle - windings.rotor_angle + windings.angle_offset
            from_dq = np.array([cmath.rect(1.0, windings.frame_angle), cmath.rect(1.0, slip_angle)])
            vectors = readings[:N_STATES].view(complex)
            phases = np.outer(vectors * from_dq, _PHASE_AXES.conj()).real.flatten()
            self._fail(PHASES, phases)
            vectors[:] = 2 / 3 * phases.reshape(-1, len(_PHASE_AXES)) @ _PHASE_AXES / from_dq
        if self._miswired:
            readings[:N_STATES] = self._wiring @ readings[:N_STATES]
        readings[N_SIGNALS] *= self._values["faults.speed_gain"]
        readings[N_STATES:N_SIGNALS] *= self._values["faults.reported_voltage_gain"]
        self._fail(MEASUREMENTS, readings)
        rig.signals, self._spike_sent = readings[:N_SIGNALS], True

    def _fail(self, signals: tuple[str, ...], readings: Array) -> None:
        """Overwrite the readings of those signals whose sensors have failed."""
        failed, values = self._failed[signals], self._values
        if self._kind == "frozen":
            readings[failed] = self._frozen.setdefault(signals, readings[failed])
        elif self._kind == "clipped":
            limit = values["faults.sensor_clip"]
            readings[failed] = np.clip(readings[failed], -limit, limit)
        elif self._kind == "spike":
            if not self._spike_sent:
                readings[failed] = values["faults.sensor_spike"]
        elif self._kind == "noise":
            noise = self._random.standard_normal(failed.sum())
            readings[failed] = values["faults.sensor_noise"] * noise
        else:
            readings[failed] = np.nan if self._kind == "nan" else 0.0
