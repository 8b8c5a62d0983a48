"""The parameters that several nodes have."""

from __future__ import annotations

from math import tau

from mrarl_ros.settings.parameter import Parameter as P


# fmt: off
def machine(which: str, R1: float, R2: float, omega_r: float) -> list[P]:
    """Return the parameters of the timing and the machine. `which` begins some descriptions."""
    return [
        P("sample_period", 0.001, "s", "Time between two measurements.", least=1e-6, most=1),
        P("delay_steps", 1, "", "The command for sample k acts from sample k + this.",
          least=0, most=100),
        P("motor.model", "physical", "", "The physical motor, or the matrix printed in the paper.",
          choices=("physical", "printed")),
        P("motor.L1", 0.02645, "H", "Stator inductance.", above=0),
        P("motor.L2", 0.0264, "H", "Rotor inductance, referred to the stator.", above=0),
        P("motor.Lm", 0.0257, "H", "Mutual inductance. Lm² must be below L1·L2.", above=0),
        P("motor.omega_0", tau * 70.8, "rad/s", "Electrical speed of the frame."),
        P("motor.pole_pairs", 3, "", "Pole pairs, for the torque.", least=1, most=1000),
        P("motor.R1", R1, "ohm", f"{which} stator resistance.", least=0),
        P("motor.R2", R2, "ohm", f"{which} rotor resistance.", least=0),
        P("motor.omega_r", omega_r, "rad/s", f"{which} electrical speed of the rotor."),
        P("motor.rated_flux", 0.0, "Wb", "Stator flux at rated voltage. `controller: machine` "
          "needs it. 0 takes voltage_limit / omega_0.", least=0),
        P("motor.stator", "inverter", "", "What feeds the stator.", choices=("inverter", "grid")),
    ]


WAIT_FOR = P("wait_for", "", "", "Nodes that must have subscribed before this one starts, "
             "separated by spaces. The launch files set it.")
# fmt: on
