"""Close the loop between `Drive` and gym-electric-motor, a simulator that shares no code with it.

The machine is that package's 3 kW default, between two bridges with 2 µs of interlocking. The
drive is given a wrong nameplate. Run: python examples/gym_electric_motor_loop.py
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gym_electric_motor import physical_systems as gem
from numpy.typing import NDArray

from mrarl_ros import Drive

Array = NDArray[np.float64]

DC_LINK, SWITCHING, INTERLOCKING = 560.0, 2e-4, 2e-6  # V, s, s
PERIOD, OMEGA_0, SPEED = 0.002, math.tau * 50, 0.87 * math.tau * 50  # s, electrical rad/s
FLUX, TORQUE, CURRENT = 0.7, 12.0, 7.5  # Wb, N m, A: the ratings, reduced to suit this DC link
SETTLING_TIME = 0.05  # s after each torque step that the error leaves out
# The test cycle: the time of each step in s, and the torque in pu.
TEST_CYCLE = ((2.5, 0.5), (3.5, 1.0), (4.5, -0.5), (5.5, 1.0), (6.5, 0.25), (7.5, 0.75))
PHASES = np.exp(1j * math.tau / 3 * np.arange(3))


class RotorBridge(gem.ContB6BridgeConverter):
    """Converts the package's stator-frame currents to the rotor frame, for the dead time."""

    angle = 0.0

    def convert(self, i_out: Sequence[float], t: float) -> Any:
        """Return the phase voltages."""
        return super().convert(phases(vector(i_out), -self.angle), t)


class Simulator:
    """gym-electric-motor's system, with its signals in a frame that turns at `OMEGA_0`."""

    def __init__(self) -> None:
        bridge = {"tau": SWITCHING, "interlocking_time": INTERLOCKING}  # fixed once it is built
        self.rotor_bridge, motor = RotorBridge(**bridge), gem.DoublyFedInductionMotor()
        self.truth = motor.motor_parameter
        self.system = gem.DoublyFedInductionMotorSystem(
            supply=gem.IdealVoltageSupply(u_nominal=DC_LINK),
            converter=gem.ContMultiConverter(
                [gem.ContB6BridgeConverter(**bridge), self.rotor_bridge]
            ),
            motor=motor,
            load=gem.ConstantSpeedLoad(omega_fixed=SPEED / self.truth["p"]),
            ode_solver=gem.ScipyOdeSolver(),
            tau=SWITCHING,
        )
        self.system.reset()
        self.time, self.torque, self.currents = 0.0, 0.0, np.zeros(4)

    def advance(self, u: Array) -> None:
        """Apply four voltages for one period, and measure."""
        u1, u2 = u.view(complex) / (DC_LINK / 2)
        for _ in range(round(PERIOD / SWITCHING)):
            # Each step holds both voltages still in the stator's frame, with the rotor where it
            # was at the start. It reports the rotor's currents for that position too.
            middle, rotor = OMEGA_0 * (self.time + SWITCHING / 2), SPEED * self.time
            self.rotor_bridge.angle = rotor
            state = self.system.simulate(np.r_[phases(u1, middle), phases(u2, middle - rotor)])
            self.time += SWITCHING
        signals = dict(zip(self.system.state_names, state * self.system.limits, strict=True))
        i1 = vector([signals[f"i_s{phase}"] for phase in "abc"], -OMEGA_0 * self.time)
        i2 = vector([signals[f"i_r{phase}"] for phase in "abc"], rotor - OMEGA_0 * self.time)
        self.torque, self.currents = signals["torque"], np.array([i1, i2]).view(float)


def vector(abc: Sequence[float], angle: float = 0.0) -> complex:
    """Return the space vector of three phases, rotated by an angle."""
    return complex(2 / 3 * PHASES @ abc) * cmath.rect(1.0, angle)


def phases(z: complex, angle: float) -> Array:
    """Return the three phases of a space vector that is rotated by an angle."""
    return np.asarray((z * cmath.rect(1.0, angle) / PHASES).real)


def run(
    wrong: tuple[float, float, float] = (1.5, 0.8, 2.0),
    duty: Sequence[tuple[float, float]] = TEST_CYCLE,
    duration: float = 8.5,
) -> dict[str, float]:
    """Return the errors in %, from a nameplate that is wrong in leakage, Lm and R by these factors.

    The torque error is the rms value relative to `TORQUE`, without the settling times.
    """
    simulator, (leakage, mutual, resistance) = Simulator(), wrong
    true = {
        "R1": simulator.truth["r_s"],
        "R2": simulator.truth["r_r"],
        "Lm": simulator.truth["l_m"],
    }
    drive = Drive(
        {
            "identifier": "machine",
            "sample_period": PERIOD,
            "motor.R1": resistance * true["R1"],
            "motor.R2": resistance * true["R2"],
            "motor.Lm": mutual * true["Lm"],
            "motor.L1": mutual * true["Lm"] + leakage * simulator.truth["l_sigs"],
            "motor.L2": mutual * true["Lm"] + leakage * simulator.truth["l_sigr"],
            "motor.pole_pairs": simulator.truth["p"],
            "motor.omega_0": OMEGA_0,
            "motor.omega_r": OMEGA_0,
            "motor.rated_flux": FLUX,
            "state_scale": CURRENT,
            "voltage_limit": DC_LINK / 2,
            "current_limit": 3 * CURRENT,
        }
    )
    applied, pending, errors = np.zeros(4), np.zeros(4), []
    while simulator.time < duration:
        since, share = max([(0.0, 0.0), *(step for step in duty if step[0] <= simulator.time)])
        drive.set_reference(torque=share * TORQUE, flux=FLUX)
        if since and simulator.time > since + SETTLING_TIME:
            errors.append(simulator.torque / TORQUE - share)
        applied, pending = (
            pending,
            drive.step(simulator.currents, applied, SPEED),
        )  # one period of delay
        simulator.advance(applied)
    if drive.state != "running":
        raise RuntimeError(f"the drive is {drive.state}: {drive.findings}")
    learned = {name: 100 * (drive.parameters[name] / value - 1) for name, value in true.items()}
    return {"torque": 100 * math.sqrt(np.mean(np.square(errors))), **learned}


if __name__ == "__main__":
    for name, error in run().items():
        print(f"error in {name:7}{error:6.2f} %")
