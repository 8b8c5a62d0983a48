"""The sizes from which every weight, bound and threshold of the law follows."""

from __future__ import annotations

from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.design import Values
from mrarl_ros.errors import UserError


class Rating(Struct):
    """What is normal for this machine and its drive."""

    h: float  # s, the sample period
    pace: float  # s: the filters and the probe go no faster than this, however short h is
    grid: bool
    current: float  # A
    flux: float  # Wb
    omega: float  # rad/s, the size of a speed
    volts: float  # omega flux
    torque_factor: float  # 1.5 p
    noise: float  # A, of one current sensor
    voltage_limit: float
    current_limit: float

    def __init__(self, values: Values) -> None:
        """Take the parameters of `mrarl_controller`."""
        if not values["motor.rated_flux"]:
            raise UserError(
                "identifier: machine needs motor.rated_flux, the stator's flux at rated voltage: "
                "the peak phase voltage over the rated frequency in rad/s"
            )
        self.h, self.grid = values["sample_period"], values["motor.stator"] == "grid"
        self.current, self.flux = values["state_scale"], values["motor.rated_flux"]
        self.omega = max(abs(values["motor.omega_0"]), 100.0)
        self.pace = max(self.h, min(0.8 / self.omega, 0.002))
        self.volts = self.omega * self.flux
        self.torque_factor = 1.5 * values["motor.pole_pairs"]
        self.noise = max(values["noise_std"], self.current / 1000)
        self.voltage_limit, self.current_limit = values["voltage_limit"], values["current_limit"]
