"""The rough plant, built from the parameters of `dfim_plant`. `rough_step` holds each sample."""

from __future__ import annotations

import cmath
import dataclasses
import math

import numpy as np

from mrarl_ros.dfim.model import Array, Motor
from mrarl_ros.dfim.saturation import saturated
from mrarl_ros.dfim.signals import N_INPUTS, N_SIGNALS, N_STATES, PARAMETERS
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.plant import ROUGH
from mrarl_ros.sim import plant_step, rough_step, rough_truth, timing, windings
from mrarl_ros.sim.faults import SensorFaults
from mrarl_ros.sim.inverter import FUNDAMENTAL

TURN = 0.04  # rad that the fastest frame turns in one step of the integration
MOST_STEPS = 100_000  # in one sample


def roughness(values: Values) -> list[str]:
    """Return the names of the parameters that ask for more than the ideal plant."""
    names = [p.name for p in ROUGH if values[p.name] != p.default]
    return names + ["motor.stator"] * (values["motor.stator"] == "grid")


class Rough:
    """The machine behind a `Plant` that is not ideal."""

    def __init__(self, values: Values, motor: Motor, rig: plant_step.Rig) -> None:
        _check(values, motor)
        self._values, self._motor, self._rig = values, motor, rig
        self._random = np.random.default_rng([values["seed"], 1])  # the rig's stream is its own
        self._faults = SensorFaults(values, np.random.default_rng([values["seed"], 2]))
        self._faulty = False
        self._paused = values["faults.stall_blocks"] if values["faults.stall_length"] else "states"
        self._parked: tuple[Array, float] | None = None  # the latest command to a paused manager
        self._volt_seconds, self._unreported = np.zeros(N_INPUTS), 0.0  # since its last cycle

        profile = _profile(values)
        m = _windings(values, motor, profile)
        self.bench = rough_step.Bench(
            rig=rig,
            windings=m,
            grid=rough_step.Grid(
                voltage=values["grid.voltage"] * motor.omega_0 * m.rated_flux,
                dip=values["grid.dip"],
                dip_start=values["grid.dip_time"],
                dip_end=values["grid.dip_time"] + values["grid.dip_length"],
            ),
            pole_pairs=motor.pole_pairs,
            profile=profile,
            obeys_enable=values["hardware.enable"],
            voltage_gain=np.ones(N_INPUTS),
            voltage_angle=np.zeros(2),
            offset=values["sensors.offset"],
            offset_drift=values["sensors.offset_drift"],
            rotor_gain=values["sensors.rotor_gain"],
            phase_gain=values["sensors.phase_gain"],
            resolution=values["sensors.resolution"],
            per_phase=values["sensors.resolution"] > 0 or set(values["sensors.phase_gain"]) != {1},
            end=round(values["duration"] * 1e9),
            stall_start=values["faults.stall_time"],
            stall_end=values["faults.stall_time"] + values["faults.stall_length"],
        )
        self.bench.intervals, rig.lags = self._timing()

    def draw(self) -> None:
        """Draw the random numbers that go with the rig's next block."""
        noise = self._random.standard_normal(len(self._rig.luck))
        self.bench.speed_noise = self._values["sensors.speed_noise"] * noise

    def start(self) -> None:
        """Put the machine in its first state, and read the sensors."""
        m, rig = self.bench.windings, self._rig
        m.R1, m.R2, m.omega_r = self.parameters(0.0)
        i1, i2 = self._on_the_grid() if m.grid else rig.x.copy().view(complex)
        im = i1 + i2
        z = saturated(1.0, m.saturation, abs(im) * m.Lm / m.rated_flux)
        psi = cmath.rect(z * m.rated_flux, cmath.phase(im))
        m.flux = np.array([psi + m.leak1 * i1, psi + m.leak2 * i2]).view(float)
        self._begin_faults()
        rough_step.measure(self.bench)
        self._spoil()

    def receive(self, stamp: int, u: Array, enable: bool) -> bool:
        """Take the answer to the state with this stamp, and tell whether it got to the drive."""
        rig, switching = self._rig, float(enable or not self.bench.obeys_enable)
        if self._paused != "states" and self._stalled():
            self._parked = (u.copy(), switching) if self._paused == "both" else None
            return False
        age = 0 if stamp >= rig.stamp else max(1, round((rig.stamp - stamp) / 1e9 / rig.h))
        plant_step.command(rig, max(0, rig.k - age), u, switching)
        return True

    def advance(self) -> None:
        """Step to the next sample."""
        before, manager_paused = self._rig.stamp, self._paused == "both"
        if manager_paused:
            self._pause_manager()
        if not self._faulty:
            self._begin_faults()
        rough_step.advance(self.bench)
        if manager_paused and (self._stalled() or self._unreported):
            self._average_voltages((self._rig.stamp - before) / 1e9)
        if self._faults.any:
            self._spoil()

    def parameters(self, t: float) -> Array:
        """Return (R1, R2, omega_r) at time t."""
        return rough_truth.parameters(self.bench, t)

    def linear(self) -> Motor:
        """Return the linear machine that has this one's currents at its present flux."""
        m = self.bench.windings
        Lm = rough_truth.mutual_inductance(m)
        return dataclasses.replace(
            self._motor, L1=Lm + m.leak1, L2=Lm + m.leak2, Lm=Lm, omega_0=m.omega_0
        )

    def A(self, t: float) -> Array:
        """Return the state matrix of that machine at time t."""
        return rough_truth.matrices(self.bench, t)[0]

    @property
    def needs_python(self) -> bool:
        """Whether a fault is set that the kernels of `rough_step` do not simulate by themselves."""
        return self._paused != "states" or self._faults.any or not self._faulty

    def _timing(self) -> tuple[Array, Array]:
        """Return intervals in ns and lags, from a place that the seed picks, and find the end."""
        values, rig = self._values, self._rig
        if not values["timing"]:
            return np.zeros(1), np.zeros(1)
        played = timing.load(values["timing"])
        intervals, lags = np.roll(played, -self._random.integers(len(played.lags)), axis=1)
        intervals = np.maximum(1.0, np.round(intervals * rig.h * 1e9))
        laps, rest = divmod(max(0.0, (values["duration"] - rig.h / 2) * 1e9), intervals.sum())
        rig.last_sample = int(laps) * len(lags) + int(np.searchsorted(intervals.cumsum(), rest)) + 1
        return intervals, lags

    def _on_the_grid(self) -> tuple[complex, complex]:
        """Return the currents of a machine at no load, and hold the voltage that keeps them."""
        m, rig = self.bench.windings, self._rig
        v1 = 1j * rough_step.grid_voltage(self.bench.grid, 0.0)

        def magnetising(psi: complex) -> complex:
            return complex(psi / m.Lm * (1 + m.saturation * (abs(psi) / m.rated_flux) ** 6))

        psi = v1 / (1j * m.omega_0)
        if self._values["grid.magnetised"] == "stator":
            for _ in range(100):  # the stator's own drop is small, so half steps converge
                drop = (m.R1 + 1j * m.omega_0 * m.leak1) * magnetising(psi)
                psi = (psi + (v1 - drop) / (1j * m.omega_0)) / 2
            m.blocked, rig.enabled = True, False
            rig.u = np.array([v1, 0]).view(float)
            return magnetising(psi), 0j
        i2 = magnetising(psi)
        v2 = m.R2 * i2 + 1j * (m.omega_0 - m.omega_r) * (psi + m.leak2 * i2)
        v2 += cmath.rect(FUNDAMENTAL * m.dead_time, cmath.phase(i2))
        rig.u = np.array([v1, v2 * cmath.rect(1.0, -m.angle_offset)]).view(float)
        return 0j, i2

    def _stalled(self) -> bool:
        return bool(self.bench.stall_start <= self._rig.stamp / 1e9 < self.bench.stall_end)

    def _average_voltages(self, interval: float) -> None:
        """A manager that wakes reports the mean voltages of its whole pause."""
        rig = self._rig
        self._volt_seconds += interval * rig.signals[N_STATES:]
        self._unreported += interval
        if not self._stalled():
            mean, self._unreported = self._volt_seconds / self._unreported, 0.0
            rig.signals[N_STATES:] = rig.readings[N_STATES:N_SIGNALS] = mean

    def _pause_manager(self) -> None:
        """A paused manager holds its last voltage, unless the drive can block its pulses."""
        if self._stalled():
            if not self.bench.obeys_enable:
                self._rig.commanded_at = self._rig.stamp
        elif self._parked is not None:
            rig = self._rig
            due = rig.k % len(rig.queue)
            if math.isnan(rig.queue[due, 0]):
                rig.queue[due], rig.enables[due] = self._parked
            self._parked, rig.commanded_at = None, rig.stamp

    def _begin_faults(self) -> None:
        if self._rig.stamp / 1e9 >= self._values["faults.start"]:
            self._faulty = True
            self.bench.voltage_gain = self._values["faults.voltage_gain"]
            self.bench.voltage_angle = self._values["faults.voltage_angle"]
            self.bench.windings.reversed_rotor = self._values["faults.reversed_rotor"]

    def _spoil(self) -> None:
        m, rig = self.bench.windings, self._rig
        if rig.stamp / 1e9 >= self._values["faults.start"]:
            slip = m.frame_angle - m.rotor_angle + m.angle_offset
            self._faults.spoil(rig.readings, m.frame_angle, slip)
            rig.signals = rig.readings[:N_SIGNALS]


def _check(values: Values, motor: Motor) -> None:
    asked = roughness(values)[0]
    if motor.model != "physical":
        raise UserError(f"{asked} needs motor.model physical: the printed matrix has no windings")
    if min(motor.L1, motor.L2) <= motor.Lm:
        raise UserError(
            f"{asked} needs motor.L1 and motor.L2 above motor.Lm: refer the rotor to the stator"
        )
    if values["timing"] and values["faults.jitter"]:
        raise UserError("timing sets the sampling instants, so faults.jitter must be 0")
    if values["motor.stator"] == "grid" and not motor.omega_0 > 0:
        raise UserError(f"on the grid motor.omega_0 must be above 0, not {motor.omega_0:g}")


def _profile(values: Values) -> Array:
    times, speeds = values["profile.times"], values["profile.omega_r"]
    if len(times) != len(speeds):
        raise UserError(
            f"profile.omega_r must have a value for each of the {len(times)} profile.times, "
            f"not {len(speeds)}"
        )
    if (np.diff(times) <= 0).any():
        raise UserError(f"profile.times must rise, and {times} does not")
    return np.column_stack([times, speeds if len(times) > 1 else [values["motor.omega_r"]]])


def _windings(values: Values, motor: Motor, profile: Array) -> windings.Windings:
    grid = values["motor.stator"] == "grid"
    m = windings.Windings(
        leak1=motor.L1 - motor.Lm,
        leak2=motor.L2 - motor.Lm,
        Lm=motor.Lm,
        saturation=values["motor.saturation"],
        rated_flux=values["motor.rated_flux"]
        or values["voltage_limit"] / (abs(motor.omega_0) or 1),
        omega_0=motor.omega_0 * (values["grid.frequency"] if grid else 1),
        grid=grid,
        dead_time=values["inverter.dead_time"],
        dead_band=values["inverter.dead_band"],
        voltage_limit=values["voltage_limit"],
        angle_offset=values["sensors.rotor_angle"],
        flux=np.zeros(N_STATES),
        diodes=np.zeros(N_INPUTS),
    )
    R1, R2, _ = (values[f"motor.{name}"] for name in PARAMETERS)
    ohms = 3 * (R1 + R2) + 2 * m.dead_time / m.dead_band  # with room for heating
    fastest = max(abs(m.omega_0), np.abs(profile[:, 1]).max() + abs(values["drift.speed_change"]))
    m.step = 1 / max(fastest / TURN, ohms / (m.leak1 + m.leak2), 1 / values["sample_period"])
    if values["sample_period"] / m.step > MOST_STEPS:
        raise UserError(
            "this machine is too stiff to simulate: check its leakage, its speeds and "
            "inverter.dead_band against sample_period"
        )
    return m
