"""What the parameters lead us to expect of a log, and whether a fitted machine meets that."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

from mrarl_ros.analysis.logs.first_guess import FirstGuess
from mrarl_ros.dfim.design import Design, Values
from mrarl_ros.dfim.rated import Nameplate, has_nameplate

MAX_RESIDUAL = 0.1  # share of the voltage; a healthy, non-ideal drive leaves less than 0.05
INDUCTANCE_TOLERANCE = 4.0  # factor on motor.Lm; more would let a wrong scale of the signals pass
LEAKAGE_RANGE = (-0.01, 0.3)  # of a winding, as a share of Lm; a weak log may give less than none
# What the identifier can take up: shares of the turns ratio and of the rotor's voltage, and rad.
RATIO_TOLERANCE, VOLTAGE_GAIN_TOLERANCE, ANGLE_TOLERANCE = 0.12, 0.25, 0.3
FREQUENCY_TOLERANCE = 0.05
CURRENT_RANGE, FLUX_RANGE = (0.02, 30.0), (0.02, 1.4)  # rms, in pu
LEAST_RESISTANCE = 0.002  # of the magnetising reactance, for parameters that give none


@dataclass(frozen=True)
class Expectation:
    """The machine of the parameters, in SI units. Current and flux are rated peak values."""

    frequency: float  # rad/s
    pole_pairs: int
    R1: float
    Lm: float
    current: float
    flux: float  # 0 if it is not given
    turns_ratio: float  # by the nameplate, or 1 without one
    grid: bool | None  # None if the parameters do not say
    delay_steps: int
    nameplate: Nameplate | None

    @classmethod
    def from_settings(cls, values: Values, *, states_wiring: bool) -> Expectation:
        """Take the controller's parameters. `states_wiring` says that they set `motor.stator`."""
        design, plate = Design(values), Nameplate.from_settings(values)
        motor, nameplate = design.motor, plate if has_nameplate(values) else None
        return cls(
            frequency=motor.omega_0,
            pole_pairs=motor.pole_pairs,
            R1=max(values["motor.R1"], LEAST_RESISTANCE * abs(motor.omega_0) * motor.Lm, 1e-9),
            Lm=motor.Lm,
            current=values["state_scale"],
            flux=values["motor.rated_flux"],
            turns_ratio=nameplate.turns_ratio if nameplate else 1.0,
            grid=design.grid if states_wiring else None,
            delay_steps=values["delay_steps"],
            nameplate=nameplate,
        )

    @property
    def voltage(self) -> float:
        """The rated peak voltage of a phase, or 0 if it is not known."""
        return abs(self.frequency) * self.flux

    def is_referred(self, guess: FirstGuess) -> bool:
        """Return whether the log's rotor values are nearer to referred ones than to real ones."""
        ratio = guess.turns_ratio
        return abs(math.log(ratio)) <= abs(math.log(ratio / self.turns_ratio))

    def unmet(self, guess: FirstGuess, current: float, flux: float) -> set[str]:
        """Return what is wrong with a fitted machine, which had this rms current and flux."""
        ratio = guess.turns_ratio / (1.0 if self.is_referred(guess) else self.turns_ratio)
        gain, angle = cmath.polar(guess.voltage_gain)
        least, most = LEAKAGE_RANGE
        met = {
            "equations": guess.residual < MAX_RESIDUAL
            and guess.Lm > 0
            and (math.isnan(guess.leakage) or least < guess.leakage / guess.Lm < most),
            "rotor voltage": abs(gain - 1) < VOLTAGE_GAIN_TOLERANCE
            and abs(angle) < ANGLE_TOLERANCE,
            "turns ratio": abs(ratio - 1) < RATIO_TOLERANCE,
            "inductance": 1 / INDUCTANCE_TOLERANCE < guess.Lm / self.Lm < INDUCTANCE_TOLERANCE,
            "current": CURRENT_RANGE[0] < current / self.current < CURRENT_RANGE[1],
            "flux": not self.flux or FLUX_RANGE[0] < flux / self.flux < FLUX_RANGE[1],
        }
        return {name for name, is_met in met.items() if not is_met}
