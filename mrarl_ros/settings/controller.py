"""The parameters of `mrarl_controller`."""

from __future__ import annotations

from math import tau

from mrarl_ros.control import registry
from mrarl_ros.dfim.design import weight_matrix
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.numerics import checks
from mrarl_ros.settings.common import WAIT_FOR, machine
from mrarl_ros.settings.parameter import Parameter as P

DERIVABLE = ("Q", "R", "dither.amplitude")  # `controller: machine` can choose these itself


def _weight(name: str, what: str, *, definite: bool) -> P:
    return P(
        name,
        [1.0] * N_STATES,
        "",
        f"Weight of the {what} in the cost: the diagonal, or the whole matrix by rows.",
        lengths=(N_STATES, N_STATES**2),
        live=True,
        check=lambda entries: checks.weight(
            name, weight_matrix(entries), N_STATES, definite=definite
        ),
    )


# fmt: off
TABLE = [
    P("nameplate.voltage", 0.0, "V", "The stator's rated voltage, line to line, rms. With a "
      "nameplate, the defaults of the machine and of its limits follow from it.", least=0),
    P("nameplate.current", 0.0, "A", "The stator's rated current, rms.", least=0),
    P("nameplate.frequency", 0.0, "Hz", "The rated frequency.", least=0),
    P("nameplate.pole_pairs", 0, "", "Pole pairs: half the number of poles.", least=0, most=1000),
    P("nameplate.rotor_voltage", 0.0, "V", "The open rotor's voltage at standstill, line to line, "
      "rms.", least=0),
    P("converter.stator_current_limit", 0.0, "A", "Phase drive: the stator's over-current trip "
      "level, peak. 0 takes current_limit.", least=0),
    P("converter.rotor_current_limit", 0.0, "A", "Phase drive: the same for the rotor, in its own "
      "amperes.", least=0),
    P("converter.min_dc_voltage", 0.0, "V", "Phase drive: below this the pulses are blocked. 0 "
      "takes half the voltage at the start.", least=0),
    P("converter.max_dc_voltage", 0.0, "V", "Phase drive: above this it trips. 0 takes 1.3 times "
      "the voltage at the start.", least=0),
    P("converter.watchdog", 0.0, "s", "Phase drive: the drive blocks its pulses after this long "
      "with no new command. 0 takes 0.5 ms, or 2.5 periods if that is longer.", least=0, most=0.05),
    P("mechanics.max_speed", 0.0, "rad/s", "Phase drive: above this mechanical speed it trips. 0 "
      "takes twice the synchronous speed.", least=0),
    P("mechanics.max_torque", 0.0, "N m", "Phase drive: the most that the speed loop asks for. 0 "
      "takes the torque of the stator's rated current.", least=0),
    P("mechanics.inertia", 0.0, "kg m²", "Phase drive: the shaft's inertia with its load, within a "
      "factor of two. A speed setpoint needs it.", least=0),
    *machine("Nominal", 0.2, 0.2, tau * 70),
    P("bounds.R1", 0.18, "ohm", "R1 lies within this of its nominal value.", least=0),
    P("bounds.R2", 0.18, "ohm", "R2 lies within this of its nominal value.", least=0),
    P("bounds.omega_r", tau * 15, "rad/s", "The speed lies within this of its nominal value.",
      least=0),
    P("uncertainty", "parameters", "", "Learn the three parameters, or all of A within a ball.",
      choices=("parameters", "ball")),
    P("radius", 0.0, "1/s", "Frobenius radius of the ball. 0 takes the smallest that holds the "
      "bounds.", least=0),
    P("controller", "", "", "paper learns the resistances and the speed, machine the whole "
      "machine, and pi is a baseline that learns nothing. Unset, it follows `identifier`.",
      choices=(*registry.CONTROLLERS, "")),
    P("identifier", "least_squares", "", "The identifier of `controller: paper`: least squares, "
      "or the paper's far slower gradient. machine stands for `controller: machine`.",
      choices=("least_squares", "gradient", "machine")),
    P("actor", True, "", "False leaves the adaptive actor out: indirect adaptive LQR."),
    P("learning", True, "", "False freezes the estimate. The actor keeps adapting.", live=True),
    _weight("Q", "currents", definite=False),
    _weight("R", "voltages", definite=True),
    P("dither.amplitude", 10.0, "V", "Peak of the excitation signal on each voltage.",
      least=0, live=True),
    P("automatic", " ".join(DERIVABLE), "", "Those of Q, R and dither.amplitude that `controller: "
      "machine` derives from the nameplate. By default, all that you do not set."),
    P("state_scale", 30.0, "A", "The rated current, as a peak value.", above=0),
    P("noise_std", 0.0, "A", "Noise of each current sensor. Above 0, a Kalman filter runs.",
      least=0),
    P("voltage_limit", 400.0, "V", "Largest magnitude of each winding's voltage vector.", above=0),
    P("current_limit", 200.0, "A", "Over-current trip level, for either winding's current vector.",
      above=0),
    P("timeout", 0.1, "s", "Control stops after this long with no valid measurement. 0 turns "
      "it off.", least=0, most=3600),
    P("stop_time", 0.2, "s", "Length of the ramp-down that ends control. 0 gives zero volts at "
      "once.", least=0, most=10),
    P("hardware.enable", False, "", "The drive obeys the `enable` command. The hardware launch "
      "sets it from the URDF."),
    P("soft_start", 1.0, "s", "Setpoints ramp in over this time after each activation.", least=0),
    P("autoconfigure", False, "", "Go to the inactive state at once."),
    P("autostart", False, "", "Configure and activate at once, without waiting for the user."),
    P("reference.times", [0.0], "s", "When each scheduled setpoint begins, rising.", least=0),
    P("reference.torque", [0.0], "N m", "Scheduled torque: one value, or one for each time."),
    P("reference.power", [0.0], "W", "Phase drive, in place of the torque: the active power that "
      "the stator draws."),
    P("reference.speed", [0.0], "rad/s", "Phase drive, in place of the torque: the mechanical "
      "speed."),
    P("reference.flux", [0.0], "Wb", "Scheduled stator flux: one value, or one for each time. A "
      "phase drive takes 0 for the rated flux.", least=0),
    P("reference.reactive_power", [0.0], "var", "On the grid, in place of the flux: the reactive "
      "power that the stator draws."),
    P("reference.currents", [0.0] * N_STATES, "A", "Or scheduled currents: four, or four for each "
      "time."),
    P("checkpoint.load", "", "", "Start from the checkpoint in this file."),
    P("checkpoint.save", "", "", "Save a checkpoint here: periodically, on request, on "
      "deactivation and at exit.", live=True),
    P("checkpoint.period", 60.0, "s", "The node saves checkpoint.save this often while it controls "
      "without a fault. 0 turns that off.", least=0, live=True),
    P("gains.lambda", 20.0, "1/s", "Filter pole of the gradient identifier.", above=0),
    P("gains.gamma", 200.0, "", "Gain of the gradient identifier.", above=0),
    P("gains.nu", 1e-3, "", "Normalisation of the gradient identifier.", above=0),
    P("gains.g", 10.0, "", "Speed of the Riccati flow, in `--continuous` runs.", above=0),
    P("gains.mu", 5.0, "", "Gain of the actor, in `--continuous` runs.", above=0),
    P("gains.critic", "flow", "", "Critic of `--continuous` runs: Theorem 2, or Theorem 1.",
      choices=("flow", "algebraic")),
    P("pi.proportional", 0.7, "", "Share of the flux error that the PI removes in each period.",
      above=0, most=1, live=True),
    P("pi.integral", 0.1, "", "Share of the voltage error that its integral takes up in each "
      "period.", least=0, most=1, live=True),
    P("pi.filter", 0.02, "", "Share by which its filtered magnetising current moves towards the "
      "measured one in each period.", above=0, most=1, live=True),
    P("pi.observer", True, "", "That filter is a flux observer. False makes it a low-pass.",
      live=True),
    WAIT_FOR,
]
# fmt: on
