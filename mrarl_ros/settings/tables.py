"""Every parameter of every node. The nodes, the command line and the docs all read this."""

from __future__ import annotations

from collections.abc import Sequence
from math import tau

import numpy as np

from mrarl_ros.law import checks
from mrarl_ros.settings.parameter import Parameter as P
from mrarl_ros.settings.parameter import Values

CONTROLLER, PLANT, MONITOR = "mrarl_controller", "dfim_plant", "mrarl_monitor"
RECORDER, PLAYER = "mrarl_recorder", "mrarl_player"


def weight_matrix(entries: Sequence[float]) -> checks.Array:
    """Return Q or R from its diagonal, or from its rows."""
    return np.diag(entries) if len(entries) == 4 else np.reshape(entries, (4, 4))


def _weight(name: str, what: str, *, definite: bool) -> P:
    return P(
        name,
        [1.0] * 4,
        "",
        f"Weight of the {what} in the cost: the diagonal, or the whole matrix by rows.",
        lengths=(4, 16),
        live=True,
        check=lambda entries: checks.weight(name, weight_matrix(entries), 4, definite=definite),
    )


# fmt: off
def _machine(which: str, R1: float, R2: float, omega_r: float) -> list[P]:
    return [
        P("sample_period", 0.001, "s", "Time between two states.", least=1e-6, most=1),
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
    ]


_WAIT_FOR = P("wait_for", "", "", "Nodes that must listen before this one starts, with spaces "
              "between them. The launch files set it.")

_CONTROLLER = [
    *_machine("Nominal", 0.2, 0.2, tau * 70),
    P("bounds.R1", 0.18, "ohm", "R1 lies within this of its nominal value.", least=0),
    P("bounds.R2", 0.18, "ohm", "R2 lies within this of its nominal value.", least=0),
    P("bounds.omega_r", tau * 15, "rad/s", "The speed lies within this of its nominal value.",
      least=0),
    P("uncertainty", "parameters", "", "Learn the three parameters, or all of A within a ball.",
      choices=("parameters", "ball")),
    P("radius", 0.0, "1/s", "Frobenius radius of the ball. 0 takes the smallest that holds the "
      "bounds.", least=0),
    P("identifier", "least_squares", "", "The gradient is the paper's law, and far slower.",
      choices=("least_squares", "gradient")),
    P("actor", True, "", "False leaves the adaptive actor out: indirect adaptive LQR."),
    P("learning", True, "", "False freezes the estimate. The actor keeps adapting.", live=True),
    _weight("Q", "currents", definite=False),
    _weight("R", "voltages", definite=True),
    P("dither.amplitude", 10.0, "V", "Peak of the probing signal on each voltage.",
      least=0, live=True),
    P("state_scale", 30.0, "A", "Size of a normal current, such as the rated one.", above=0),
    P("noise_std", 0.0, "A", "Noise of each current sensor. Above 0, a Kalman filter runs.",
      least=0),
    P("voltage_limit", 400.0, "V", "Largest length of each winding's voltage vector.", above=0),
    P("current_limit", 200.0, "A", "A longer current vector in either winding trips.", above=0),
    P("timeout", 0.1, "s", "Zero volts after this long with no good state. 0 turns it off.",
      least=0, most=3600),
    P("soft_start", 1.0, "s", "Setpoints ramp in over this time after each activation.", least=0),
    P("autoconfigure", False, "", "Go to the inactive state at once."),
    P("autostart", False, "", "Configure and activate at once, without waiting for the user."),
    P("reference.times", [0.0], "s", "When each scheduled setpoint begins, rising.", least=0),
    P("reference.torque", [0.0], "N m", "Scheduled torque: one value, or one for each time."),
    P("reference.flux", [0.0], "Wb", "Scheduled stator flux: one value, or one for each time.",
      least=0),
    P("reference.currents", [0.0] * 4, "A", "Or scheduled currents: four, or four for each time."),
    P("checkpoint.load", "", "", "Start from what this file holds."),
    P("checkpoint.save", "", "", "Save what was learned here: on request, on deactivation and "
      "at exit.", live=True),
    P("gains.lambda", 20.0, "1/s", "Filter pole of the gradient identifier.", above=0),
    P("gains.gamma", 200.0, "", "Gain of the gradient identifier.", above=0),
    P("gains.nu", 1e-3, "", "Normalisation of the gradient identifier.", above=0),
    P("gains.g", 10.0, "", "Speed of the Riccati flow, in the continuous law.", above=0),
    P("gains.mu", 5.0, "", "Gain of the actor, in the continuous law.", above=0),
    P("gains.critic", "flow", "", "Critic of the continuous law: Theorem 2, or Theorem 1.",
      choices=("flow", "algebraic")),
    _WAIT_FOR,
]

_PLANT = [
    *_machine("True, initial", 0.036, 0.038, tau * 62),
    P("initial_state", [0.0] * 4, "A", "Currents at the start.", lengths=(4,),
      least=-1e5, most=1e5),
    P("drift.heating", 0.0, "K", "Rise of the windings' temperature from 20 °C.", least=0),
    P("drift.heating_time", 10.0, "s", "Centre of the heating's sigmoid."),
    P("drift.heating_scale", 1.5, "s", "Scale of that sigmoid; it lasts about ten.", above=0),
    P("drift.resistance_law", "paper", "", "R + 4.041e-3·ΔT as in the paper, or copper's "
      "R·(1 + 4.041e-3·ΔT).", choices=("paper", "copper")),
    P("drift.speed_change", 0.0, "rad/s", "Change of the rotor's speed."),
    P("drift.speed_time", 5.0, "s", "Centre of the speed's sigmoid."),
    P("drift.speed_scale", 0.3, "s", "Scale of that sigmoid.", above=0),
    P("noise_std", 0.0, "A", "Noise added to each measured current.", least=0),
    P("seed", 0, "", "Seed of the noise and the faults.", least=0, most=2**53),
    P("faults.late_commands", 0.0, "", "Share of commands that act one sample late.",
      least=0, most=1),
    P("faults.dropped_states", 0.0, "", "Share of states that are never sent.", least=0, most=1),
    P("faults.jitter", 0.0, "", "Standard deviation of the sampling instants, as a share of the "
      "period.", least=0, most=0.45),
    P("faults.voltage_offset", [0.0] * 4, "V", "Added to the voltages, and not echoed.",
      lengths=(4,)),
    P("faults.leakage", 1.0, "", "Factor on the leakage inductances L1 - Lm and L2 - Lm.", above=0),
    P("watchdog", 0.1, "s", "The drive applies zero volts after this long with no command. "
      "0 turns it off.", least=0),
    P("duration", 20.0, "s", "Simulated time.", above=0, most=2e9),
    P("mode", "lockstep", "", "Wait for each command, or never wait.",
      choices=("lockstep", "realtime")),
    P("speed", 0.0, "", "Simulated seconds per second. 0 is as fast as possible, which in "
      "realtime is 1.", least=0),
    _WAIT_FOR,
]

_MONITOR = [
    P("summary", "", "", "Write the JSON summary here at the end."),
    P("report", "", "", "Write the HTML report here at the end."),
    P("title", "Live run", "", "Heading of the report."),
    _WAIT_FOR,
]

_RECORDER = [P("folder", "", "", "The bag to write. It must not exist yet.")]

_PLAYER = [
    P("bag", "", "", "The bag to play."),
    P("topic", "", "", "Its states topic, where it has several."),
    P("rate", 1.0, "", "Recorded seconds per second. 0 is as fast as the controller answers.",
      least=0),
    P("loop", False, "", "Start again at the end."),
    _WAIT_FOR,
]
# fmt: on

TABLES: dict[str, dict[str, P]] = {
    node: {parameter.name: parameter for parameter in table}
    for node, table in {
        CONTROLLER: _CONTROLLER,
        PLANT: _PLANT,
        MONITOR: _MONITOR,
        RECORDER: _RECORDER,
        PLAYER: _PLAYER,
    }.items()
}


def defaults(node: str) -> Values:
    """Return a node's default values."""
    return {name: parameter.read(parameter.default) for name, parameter in TABLES[node].items()}
