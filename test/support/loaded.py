"""A drive at rated load on each wiring, and runs of it on measurements that a test falsifies."""

import copy
import functools

import numpy as np

from mrarl_ros import Drive
from mrarl_ros.control.pi import PiController
from support.rig import FLUX, H, Rig

RATED = 60.0  # N m
HARDWARE = {
    "heartbeat": {"hardware.heartbeat": True, "watchdog": 0.2},
    "enable": {},
    "neither": {},
}


@functools.cache
def _loaded(controller, hardware, grid, paused):
    noise = {"noise_std": 0.05}
    stall = {"faults.stall_blocks": paused, "faults.stall_time": 1e3, "faults.stall_length": 1.0}
    plant = noise | HARDWARE[hardware] | (stall if paused else {})
    law = "least_squares" if controller == "paper" else "machine"
    rig = Rig(law, hardware != "neither", noise, plant, grid=grid)
    if controller == "pi":
        rig.drive = Drive(rig.drive.values, PiController(rig.drive.values, rig.plant.values))
    return rig, rig.load(RATED, seconds=2.4)


def loaded(controller, hardware="enable", grid=False, paused=None):
    """Return a rig of one's own at rated load, and the load's current."""
    return copy.deepcopy(_loaded(controller, hardware, grid, paused))


def set_torque(rig, torque):
    rig.drive.set_reference(torque=torque, **({} if rig.drive.design.grid else {"flux": FLUX}))


def current(rig):
    return np.abs(rig.plant.rig.x.view(complex)).max()


def run_stamped(rig, seconds, *faults):
    """Return the peak current. Each fault maps (sample, readings, stamp) to the stamp to send."""
    drive, plant, peak = rig.drive, rig.plant, 0.0
    for k in range(round(seconds / H)):
        readings, stamp = plant.rig.readings.copy(), plant.rig.stamp + round(1e9 * H)
        for fault in faults:
            stamp = fault(k, readings, stamp)
        drive.sample(stamp, readings)
        plant.receive(plant.rig.stamp, drive.command, drive.enable, plant.heartbeat)
        plant.advance()
        peak = max(peak, current(rig))
    return peak
