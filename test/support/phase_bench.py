"""The plant at its terminals in open loop, and a model that shares no code with the package."""

import numpy as np
import scipy.integrate
import scipy.linalg

from mrarl_ros.dfim.phase_signals import PHASE_MEASUREMENTS
from mrarl_ros.sim.machines import MACHINES
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.phases.rig import TERMINAL_TRUTH

SHIFTS = 2 * np.pi / 3 * np.arange(3)
STAR = np.array([[1.0, 0], [0, 1], [-1, -1]])  # from two loop currents to three phases
A_OPEN = np.array([[0.0], [1], [-1]])
ALL_OPEN = np.zeros((3, 0))


def ideal_plant(machine="24kW", **changes):
    """Return a plant with no error of any kind. `a__b` sets the parameter `a.b`."""
    values = MACHINES[machine].values() | {"motor.stator": "grid", "motor.omega_r": 270.0}
    values |= {"sample_period": 2e-4, "delay_steps": 0}
    return PhasePlant(values | {name.replace("__", "."): v for name, v in changes.items()})


def three(vector):
    return (vector * np.exp(-1j * SHIFTS)).real


def vector(phases):
    return 2 / 3 * np.asarray(phases) @ np.exp(1j * SHIFTS)


def command(u_s=0j, u_r=0j, enable=1.0, breaker=1.0, u_dc=650.0):
    return np.array([*(0.5 + three(u_s) / u_dc), *(0.5 + three(u_r) / u_dc), enable, breaker])


class Record(dict):
    """The true values by name, and the readings as `read_NAME`."""

    def phases(self, prefix):
        return np.column_stack([self[prefix + phase] for phase in "abc"])


def open_loop(plant, seconds, command_at):
    """Send `command_at(t)` at each sample, unless it is None. Record the end of each interval."""
    rows = []
    for _ in range(round(seconds / plant.rig.h)):
        if (row := command_at(plant.rig.stamp / 1e9)) is not None:
            plant.receive(row)
        plant.advance()
        rows.append([plant.rig.stamp / 1e9, plant.rig.visible, *plant.bench.truth, *plant.readings])
    names = ["time", "visible", *TERMINAL_TRUTH, *(f"read_{name}" for name in PHASE_MEASUREMENTS)]
    return Record(zip(names, np.transpose(rows), strict=True))


class SixCoils:
    """The unsaturated machine as six coupled coils in their own amperes, solved by SciPy.

    `stator` and `rotor` give each winding's phase currents from its loop currents.
    """

    def __init__(self, values, stator=STAR, rotor=STAR):
        self.values, n, Lm = values, values["motor.turns_ratio"], values["motor.Lm"]
        self.loops = scipy.linalg.block_diag(stator, rotor)
        self.between = SHIFTS[None, :] - SHIFTS[:, None]
        main = 2 / 3 * Lm * np.cos(self.between)
        self.L_s = main + (values["motor.L1"] - Lm + values["grid.inductance"]) * np.eye(3)
        self.L_r = (main + (values["motor.L2"] - Lm) * np.eye(3)) / n**2
        self.M = 2 / 3 * Lm / n
        self.R = np.repeat(
            [values["motor.R1"] + values["grid.resistance"], values["motor.R2"] / n**2], 3
        )

    def grid(self, t):
        v = self.values
        angles = v["motor.omega_0"] * t + np.pi / 2 + v["grid.phase"] - SHIFTS
        shape = np.cos(angles) + v["grid.unbalance"] * np.cos(angles + 2 * SHIFTS)
        shape += v["grid.fifth"] * np.cos(5 * angles) + v["grid.seventh"] * np.cos(7 * angles)
        return v["motor.omega_0"] * v["motor.rated_flux"] * shape

    def rates(self, t, state, row):
        """Return the state's derivative, the currents, the torque and the stator's voltages."""
        v, (angle, speed), p = self.values, state[-2:], self.values["motor.pole_pairs"]
        i, u_dc = self.loops @ state[:-2], v["converter.dc_voltage"]
        M, dM = self.M * np.cos(angle + self.between), -self.M * np.sin(angle + self.between)
        L = np.block([[self.L_s, M], [M.T, self.L_r]])
        motional = speed * np.concatenate([dM @ i[3:], dM.T @ i[:3]])
        band = v["inverter.dead_band"] * np.repeat([1, v["motor.turns_ratio"]], 3)
        u = u_dc * (row[:6] - v["converter.dead_time"] / v["sample_period"] * np.tanh(i / band))
        if v["motor.stator"] == "grid":
            u[:3] = self.grid(t)
        loops = self.loops
        rate = np.linalg.solve(loops.T @ L @ loops, loops.T @ (u - self.R * i - motional))
        torque, acceleration = p * i[:3] @ dM @ i[3:], 0.0
        if v["mechanics.inertia"]:
            load = v["load.torque"][0] + v["mechanics.friction"] * speed / p
            acceleration = p * (torque - load) / v["mechanics.inertia"]
        di = loops @ rate
        line = v["grid.resistance"] * i[:3] + v["grid.inductance"] * di[:3]
        u_s = (self.R * i + L @ di + motional)[:3] - line
        return np.array([*rate, speed, acceleration]), i, torque, u_s

    def run(self, seconds, command_at):
        """Return the currents, torque, stator voltages and speed at the end of each interval."""
        h, rows = self.values["sample_period"], []
        state = np.array([*np.zeros(self.loops.shape[1]), 0.0, self.values["motor.omega_r"]])
        for k in range(round(seconds / h)):
            row = command_at(k * h)
            state = scipy.integrate.solve_ivp(
                lambda t, y, row=row: self.rates(t, y, row)[0],
                (k * h, (k + 1) * h),
                state,
                rtol=1e-7,
                atol=1e-7,
                first_step=0.99 * h,
            ).y[:, -1]
            _, i, torque, u_s = self.rates((k + 1) * h, state, row)
            rows.append((i, torque, u_s, state[-1] / self.values["motor.pole_pairs"]))
        return map(np.array, zip(*rows, strict=True))
