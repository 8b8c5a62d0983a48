"""Seeded episodes of bad input, each from the same loaded drive."""

import contextlib
import math

import numpy as np

from mrarl_ros import Drive
from mrarl_ros.control.pi import PiController
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import nonideal_settings
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.simulation import simulate

PAPER = {"identifier": "least_squares", "dither.amplitude": 2.0}
CLEAN = {"motor.saturation": 0.0, "inverter.dead_time": 0.0, "sensors.rotor_angle": 0.0}
CLEAN |= {"sensors.rotor_gain": 1.0}  # the paper's controller does not learn these
POISONS = (math.nan, math.inf, -math.inf, 1e300, 1e150, -1e9, 1e4, 250.0, 0.0, 5e-324)
INTERVALS = (0.0, -1.0, 1e-6, 0.4, 2.0, 3.0, 11.0, 1e3, 1e9)  # in periods


def loaded(controller, grid=False, enable=True, duration=3.2):
    """Return a drive and its rough plant, just after the first step of the torque."""
    given = {"hardware.enable": enable} | (PAPER if controller in ("paper", "ball") else {})
    given |= {"uncertainty": "ball", "identifier": "gradient"} if controller == "ball" else {}
    nameplate = "high" if controller == "machine" else "true"
    plant = {"duration": duration} | (CLEAN if controller in ("paper", "ball") else {})
    settings = nonideal_settings("paper", nameplate, grid, given, plant)
    law = PiController(settings[CONTROLLER], settings[PLANT]) if controller == "pi" else None
    drive, plant = Drive(settings[CONTROLLER], law), Plant(settings[PLANT])
    list(simulate(drive, plant))
    assert drive.state == "running"
    plant.rig.last_sample = 10**9
    return drive, plant


def memory_of(*structs):
    """Return every array that holds state of these structs."""
    found = []
    for struct in structs:
        found.append(struct._slots)
        for name, field in struct.fields.items():
            part = getattr(struct, name)
            found += memory_of(part) if field.nested else [part] * bool(field.ndim)
    return found


@contextlib.contextmanager
def undone(memory):
    """Put the state back as it was."""
    saved = [array.copy() for array in memory]
    yield
    for array, before in zip(memory, saved, strict=True):
        array[...] = before


def faults(random):
    """Yield each fault: a function from the readings to the measurement and its interval."""

    def replaced(columns, values):
        def spoil(readings):
            readings[columns] = values(readings[columns])
            return readings, 1.0

        return spoil

    yield lambda readings: (readings, 1.0)
    yield lambda _: (None, 1.0)
    for columns in (slice(0, 2), slice(0, 4), slice(4, 6), slice(4, 8), slice(8, 9), slice(0, 9)):
        yield replaced(columns, lambda x: 0 * x)
        yield replaced(columns, lambda x: -x)
        yield replaced(columns, lambda x: np.clip(x, -3, 3))
        yield replaced(columns, lambda x: random.normal(0, 0.1, len(x)))
        yield replaced(columns, lambda x, first=[]: first.append(x.copy()) or first[0])
    for poison in POISONS:
        for column in (random.integers(4), 4 + random.integers(2), 6 + random.integers(2), 8):
            yield replaced([column], lambda _, poison=poison: poison)
    for interval in INTERVALS:
        yield lambda readings, interval=interval: (readings, interval)


def episodes(drive, plant, seed, length):
    """Yield, for each fault, a generator of the arguments of `Drive.step`.

    The caller steps the drive after each. The fault lasts for a part of the episode, a second one
    may join it, and afterwards drive and plant are as they were.
    """
    random = np.random.default_rng(seed)
    memory, all_faults = (
        memory_of(drive.core, drive.law.kernel, plant.rig),
        list(faults(random)),
    )

    def samples(fault):
        lasts, echoed = random.choice([1, 3, length]), random.random() < 0.85
        other = all_faults[random.integers(len(all_faults)) * (random.random() < 0.3)]
        for k in range(length):
            plant.receive(plant.rig.stamp, drive.command, drive.enable)
            plant.advance()
            readings, periods = plant.rig.readings.copy(), 1.0
            for spoil in (fault, other) * int(k < lasts):
                if readings is not None:
                    readings, factor = spoil(readings)
                    periods *= factor
            if readings is None:
                yield (None,)
            else:
                elapsed = min(periods * drive.design.h, 1e9)
                yield readings[:4], readings[4:8] if echoed else None, readings[8], elapsed

    for fault in all_faults:
        with undone(memory):
            yield samples(fault)
