"""The base values from which every weight, bound and threshold of the controller follows."""

from __future__ import annotations

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.control.interface import UNKNOWN_OFFSET
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.signals import AXES
from mrarl_ros.dfim.space_vectors import per_stator_limit
from mrarl_ros.errors import UserError
from mrarl_ros.numerics.limit import longest

MIN_BASE_SPEED = 100.0  # rad/s, for a frame that turns slowly or not at all
# The machine's dynamics do not get faster with the sample rate, so the design period has a floor.
DESIGN_ANGLE, MAX_DESIGN_PERIOD = 0.8, 0.002  # rad of the frame in that period; and s
MAX_RESOLUTION = 1000  # the rated current over the least noise that is assumed


class Rating(Struct):
    """The ratings of the machine, and the period and limits of its drive."""

    h: float  # s, the sample period
    design_period: float  # s: filters and test signals are designed for this period, at least h
    grid: bool
    current: float  # A
    flux: float  # Wb
    omega: float  # rad/s, the base of speeds
    volts: float  # V, omega times flux
    torque_factor: float  # 1.5 p
    noise: float  # A, the deviation of one current sensor's noise: stated, or else estimated
    offset: float  # share of the rated current: the deviation of a sensor's offset at a start
    voltage_limit: float
    rotor_voltage_ratio: float  # the rotor's limit over `voltage_limit`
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
        self.omega = max(abs(values["motor.omega_0"]), MIN_BASE_SPEED)
        self.design_period = max(self.h, min(DESIGN_ANGLE / self.omega, MAX_DESIGN_PERIOD))
        self.volts = self.omega * self.flux
        self.torque_factor = 1.5 * values["motor.pole_pairs"]
        self.noise = max(values["noise_std"], self.current / MAX_RESOLUTION)
        self.voltage_limit, self.current_limit = values["voltage_limit"], values["current_limit"]
        self.offset, self.rotor_voltage_ratio = UNKNOWN_OFFSET, 1.0


@kernel
def against_limit(rating: Rating, u: Vector) -> float:
    """Return the voltage to compare with `voltage_limit`: that of the more loaded inverter."""
    return longest(per_stator_limit(u, rating.rotor_voltage_ratio), AXES)
