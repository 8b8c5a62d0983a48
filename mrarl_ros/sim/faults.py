"""Failed and miswired sensors."""

from __future__ import annotations

import cmath

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.signals import MEASUREMENTS, N_SIGNALS, N_STATES
from mrarl_ros.settings.parameter import Values, unknown
from mrarl_ros.sim.inverter import PHASE_B, PHASE_C

PHASES = ("i1a", "i1b", "i1c", "i2a", "i2b", "i2c")
_AXES = np.array([1, PHASE_B, PHASE_C])


class SensorFaults:
    """Spoils readings: those of the phases, then their wiring, then those that the drive sends."""

    def __init__(self, values: Values, random: np.random.Generator) -> None:
        names = values["faults.sensor_axes"].replace(",", " ").split()
        for name in names:
            if name not in (*MEASUREMENTS, *PHASES):
                raise unknown("name in faults.sensor_axes:", name, (*MEASUREMENTS, *PHASES))
        self._kind: str = values["faults.sensor"]
        self._failed: dict[tuple[str, ...], NDArray[np.bool_]] = {
            level: np.array([name in names and self._kind != "none" for name in level])
            for level in (PHASES, MEASUREMENTS)
        }
        self._clip, self._noise = values["faults.sensor_clip"], values["faults.sensor_noise"]
        self._spike, self._spiked = values["faults.sensor_spike"], False
        self._random = random
        self._frozen: dict[tuple[str, ...], Array] = {}
        entries = np.array(values["faults.sensor_matrix"])
        self._wiring = (
            np.diag(entries) if len(entries) == N_STATES else entries.reshape(N_STATES, -1)
        )
        self._speed_gain: float = values["faults.speed_gain"]
        self._rewired = bool((self._wiring != np.eye(N_STATES)).any())
        self._voltage_gain = np.array(values["faults.reported_voltage_gain"])
        scaled = self._speed_gain != 1 or bool((self._voltage_gain != 1).any())
        self.any = self._kind != "none" or self._rewired or scaled

    def spoil(self, readings: Array, stator_angle: float, rotor_angle: float) -> None:
        """Change readings in place. The angles are those of the drive's frame in each winding."""
        if self._failed[PHASES].any():
            frames = np.array([cmath.rect(1.0, stator_angle), cmath.rect(1.0, rotor_angle)])
            vectors = readings[:N_STATES].view(complex)
            phases = np.outer(vectors * frames, _AXES.conj()).real.flatten()
            self._fail(PHASES, phases)
            vectors[:] = 2 / 3 * phases.reshape(-1, len(_AXES)) @ _AXES / frames
        if self._rewired:
            readings[:N_STATES] = self._wiring @ readings[:N_STATES]
        readings[N_SIGNALS] *= self._speed_gain
        readings[N_STATES:N_SIGNALS] *= self._voltage_gain
        self._fail(MEASUREMENTS, readings)
        self._spiked = True

    def _fail(self, level: tuple[str, ...], readings: Array) -> None:
        failed = self._failed[level]
        if self._kind == "frozen":
            readings[failed] = self._frozen.setdefault(level, readings[failed])
        elif self._kind == "clipped":
            readings[failed] = np.clip(readings[failed], -self._clip, self._clip)
        elif self._kind == "spike":
            readings[failed] = readings[failed] if self._spiked else self._spike
        elif self._kind == "noise":
            readings[failed] = self._noise * self._random.standard_normal(failed.sum())
        else:
            readings[failed] = np.nan if self._kind == "nan" else 0.0
