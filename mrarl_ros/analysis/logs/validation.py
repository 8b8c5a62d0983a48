"""Test an estimate on the end of a log: predict its currents from its voltages and speed alone."""

from __future__ import annotations

import cmath
import copy
import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrarl_ros.analysis.logs.survey import HELD_OUT_SHARE, MAX_HELD_OUT_TIME
from mrarl_ros.analysis.logs.vectors import Vectors, is_gap
from mrarl_ros.control.machine import MachineController
from mrarl_ros.control.machine import model as machine_model
from mrarl_ros.dfim.model import Array
from mrarl_ros.dfim.phase_signals import clarke, inverse_clarke
from mrarl_ros.dfim.signals import N_SIGNALS, SPEED
from mrarl_ros.dfim.space_vectors import join, split
from mrarl_ros.drive.drive import Drive
from mrarl_ros.io.log import Block
from mrarl_ros.numerics.sampling import zero_order_hold

PIECES = 4  # in which the end is kept, each with the estimate from before it
MAX_ROWS = 10_000  # that are predicted
DEAD_TIME_BAND = 0.03  # share of the rated current over which a phase's dead time changes its sign
LINEARISATION_TIME = 0.001  # s after which the model is linearised anew


class Prediction(NamedTuple):
    """Rows of the four currents in A, as measured and as predicted, and their stamps."""

    stamps: NDArray[np.int64]
    measured: Array
    predicted: Array

    @property
    def error(self) -> float:
        """The rms of the difference, as a share of the rms of the measured currents."""
        size = float(np.linalg.norm(self.measured))
        return float(np.linalg.norm(self.predicted - self.measured)) / size if size else math.nan

    def summary(self, origin: int, last_learned: int) -> dict[str, Any]:
        """Return the test for JSON, given the stamps of the log's start and the last sample."""
        start, end = ((int(self.stamps[k]) - origin) / 1e9 for k in (0, -1))
        held_out = bool(self.stamps[0] > last_learned)
        return {"from": start, "to": end, "error": self.error, "held_out": held_out}


class _LinearPredictor:
    """A drive's estimate as it is now, which later samples do not change."""

    def __init__(self, drive: Drive) -> None:
        self._h, self._speed = drive.design.h, drive.parameters[SPEED]
        answer, self._by_speed = drive.law.kernel.answer, drive.design.motor.basis[-1]
        self._L, self._Z = answer.L.copy(), answer.Z.copy()

    def predict(self, block: Block) -> Array:
        """Start from the measured currents, and again from those after each gap."""
        predicted, restarts = block.currents.copy(), np.r_[True, is_gap(block.stamps, self._h)]
        vectors, every = Vectors.from_dq(block), max(1, round(LINEARISATION_TIME / self._h))
        speeds = np.nan_to_num(vectors.speed, nan=self._speed)
        for k in range(1, len(predicted)):
            if (k - 1) % every == 0:
                middle = min(k + every // 2, len(speeds) - 1)
                self._linearise(predicted[k - 1], speeds[middle], vectors.frame_speed[middle])
            if not restarts[k]:
                predicted[k] = self._step(
                    predicted[k - 1], block.voltages[k], vectors.angles[k - 1]
                )
        return predicted

    def _linearise(self, currents: Array, speed: float, frame_speed: float) -> None:
        B = np.asarray(np.linalg.inv(self._L), float)
        A = (speed - self._speed) * self._by_speed - B @ self._Z
        self._Phi, self._Gamma = zero_order_hold(A, B, self._h)

    def _step(self, currents: Array, voltages: Array, angles: Array) -> Array:
        return np.asarray(self._Phi @ currents + self._Gamma @ voltages)


class _MachinePredictor(_LinearPredictor):
    """The machine controller's model, with its saturation, dead time and sensor errors."""

    def __init__(self, drive: Drive, model: machine_model.Model) -> None:
        super().__init__(drive)
        self._model = copy.deepcopy(model)

    def _linearise(self, currents: Array, speed: float, frame_speed: float) -> None:
        model = self._model
        model.theta[machine_model.SPEED] = speed
        if math.isfinite(frame_speed):
            model.theta[machine_model.FRAME] = frame_speed
        model.operating_point = model.to_true_currents @ currents
        machine_model.linearise(model)

    def _step(self, currents: Array, voltages: Array, angles: Array) -> Array:
        model = self._model
        x = model.to_true_currents @ currents
        dead_time = machine_model.dead_time(model, x)
        if math.isfinite(angles[0]):
            dead_time = self._dead_time(x, angles)
        lost = model.voltage_bias + dead_time
        x = model.Phi @ x + model.Gamma @ (model.to_true_voltages @ voltages - lost)
        return np.asarray(model.to_measured_currents @ x)

    def _dead_time(self, x: Array, angles: Array) -> Array:
        """Return the voltage lost phase by phase, of which the model has only the fundamental."""
        model, lost = self._model, []
        band = DEAD_TIME_BAND * model.rating.current
        windings = zip((machine_model.DEAD1, machine_model.DEAD2), split(x), angles, strict=True)
        for parameter, current, angle in windings:
            to_winding = cmath.rect(1.0, angle)
            signs = (math.tanh(phase / band) for phase in inverse_clarke(current * to_winding))
            lost.append(math.pi / 4 * model.theta[parameter] * clarke(*signs) / to_winding)
        return join(*lost)


def _predictor(drive: Drive) -> _LinearPredictor:
    if isinstance(drive.law, MachineController):
        return _MachinePredictor(drive, drive.law.kernel.model)
    return _LinearPredictor(drive)


class Validation:
    """Keeps the latest rows of a replay, and the estimate from before them.

    Attributes:
        piece_size: The most rows to `add` at once.
    """

    def __init__(self, period: float, count: int) -> None:
        self._rows = min(round(HELD_OUT_SHARE * count), round(MAX_HELD_OUT_TIME / period), MAX_ROWS)
        self.piece_size = max(1, self._rows // PIECES)
        self._pieces: deque[tuple[_LinearPredictor, Block]] = deque()

    def add(self, drive: Drive, block: Block) -> None:
        """Take rows that the drive has not yet seen."""
        self._pieces.append((_predictor(drive), block))
        most = max(self._rows, len(block.stamps))
        while sum(len(rows.stamps) for _, rows in self._pieces) > most:
            self._pieces.popleft()

    def replace(self, drive: Drive, block: Block) -> None:
        """Take rows that the drive will never see, in place of all others."""
        self._pieces = deque([(_predictor(drive), block.part(slice(MAX_ROWS)))])

    def prediction(self) -> Prediction | None:
        """Return the prediction of the rows that are kept, unless there are none or it diverges."""
        if not self._pieces:
            return None
        predictors, blocks = zip(*self._pieces, strict=True)
        block = Block._make(map(np.concatenate, zip(*blocks, strict=True)))
        block = block.finite(N_SIGNALS)
        if len(block.stamps) < 2:
            return None
        with np.errstate(all="ignore"):
            found = Prediction(block.stamps, block.currents, predictors[0].predict(block))
            return found if math.isfinite(found.error) else None
