"""A `Drive` in closed loop with the non-ideal plant, stepped sample by sample as a user would."""

import numpy as np

from mrarl_ros import Drive
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim import machines
from mrarl_ros.sim.plant import Plant

H = 0.002
FLUX = 0.5
LAWS = ("least_squares", "machine")


class Rig:
    """A drive and its plant.

    The paper's controller gets the ideal machine. The machine controller gets the non-ideal drive
    of `rough_drive`, and a wrong nameplate.
    """

    def __init__(self, law, enable=False, controller=None, plant=None, machine="paper", grid=False):
        controller = {"hardware.enable": enable or grid} | (controller or {})
        plant = {"hardware.enable": enable or grid, "watchdog": 0.0, "duration": 1e4} | (
            plant or {}
        )
        if law == "machine":
            steady = {"profile.times": [0.0], "profile.omega_r": [0.0], "timing": ""}
            settings = machines.nonideal_settings(machine, "high", grid, controller, steady | plant)
            told = {k: v for k, v in settings[CONTROLLER].items() if not k.startswith("reference.")}
            self.drive, self.plant = Drive(told), Plant(settings[PLANT])
        else:
            self.drive = Drive({"sample_period": H, "dither.amplitude": 0.0} | controller)
            self.plant = Plant({"sample_period": H, "sensors.speed_noise": 1e-12} | plant)
        self.last_stamp = 0
        self.peak = 0.0
        rated = machines.MACHINES[machine]
        self.rated_torque, self.rated_flux = rated.torque, rated.flux

    @property
    def x(self):
        return self.plant.rig.x.copy()

    def run(self, seconds, spoil=None):
        """Return the peak of the true current. `spoil` may change or withhold the readings."""
        drive, rig, peak = self.drive, self.plant.rig, 0.0
        for _ in range(round(seconds / rig.h)):
            readings = rig.readings.copy() if rig.visible else None
            readings = spoil(readings) if spoil else readings
            if readings is None:
                u = drive.step(None)
            else:
                elapsed = (rig.stamp - self.last_stamp) / 1e9 or rig.h
                self.last_stamp = rig.stamp
                u = drive.step(
                    readings[:4], readings[4:8] if rig.echoed else None, readings[8], elapsed
                )
            self.plant.receive(rig.stamp, u, drive.enable, self.plant.heartbeat)
            self.plant.advance()
            x = rig.x
            peak = max(peak, (x[0] ** 2 + x[1] ** 2) ** 0.5, (x[2] ** 2 + x[3] ** 2) ** 0.5)
        self.peak = max(self.peak, peak)
        return peak

    def run_to_the_trip(self, seconds, spoil=None):
        """Run until just after the drive stops or trips, for at most this long."""
        for _ in range(round(seconds / 0.02)):
            if self.drive.state in ("running", "stopping"):
                self.run(0.02, spoil)
        self.run(0.02, spoil)

    def mean_torque(self):
        torques = []
        for _ in range(100):
            self.run(self.plant.rig.h)
            torques.append(self.plant.rig.torque)
        return np.mean(torques)

    def load(self, torque=20.0, flux=FLUX, seconds=2.5):
        """Bring the machine under load, and return the load's current."""
        second = {} if self.drive.design.grid else {"flux": flux}
        self.drive.set_reference(torque=torque, **second)
        self.run(seconds - 0.05)
        return self.run(0.05)

    def found(self):
        """Return the keys of all diagnostics so far."""
        return [event.key for event in self.drive.history]
