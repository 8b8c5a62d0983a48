"""Check the parameters of `dfim_plant`, and build a `Rig` from them."""

from __future__ import annotations

import cmath
import dataclasses
import math
from typing import TypeVar

import numpy as np

from mrarl_ros.codegen.struct import Struct
from mrarl_ros.dfim.model import Array, Motor
from mrarl_ros.dfim.saturation import solve_saturation_curve
from mrarl_ros.dfim.signals import AXES, N_INPUTS, N_MEASUREMENTS, N_SIGNALS, N_STATES, PARAMETERS
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.plant import NONIDEAL
from mrarl_ros.sim import timing
from mrarl_ros.sim.drift import Drift
from mrarl_ros.sim.inverter import FUNDAMENTAL, ConverterFaults, Grid, grid_voltage
from mrarl_ros.sim.machine_model import true_parameters
from mrarl_ros.sim.rig import Rig
from mrarl_ros.sim.sensors import CurrentSensors
from mrarl_ros.sim.windings import Windings

COPPER = 4.041e-3  # 1/K, the temperature coefficient of resistance that the paper uses
UNLOCK_VOLTAGE = 0.05  # share of voltage_limit, as in examples/dfim_example
MAX_STEP_ANGLE = 0.04  # rad that the fastest frame may turn in one Runge-Kutta step
HEATING_MARGIN = 3  # factor on the cold resistances when the step is chosen
MAX_STEPS = 100_000  # Runge-Kutta steps in one sample; a run with more would hardly progress
NO_LOAD_ITERATIONS = 100  # each about halves the error of the no-load flux

Part = TypeVar("Part", bound=Struct)


def nonideal_parameters(values: Values) -> list[str]:
    """Return the names of the parameters whose values need the non-ideal machine model."""
    names = [p.name for p in NONIDEAL if values[p.name] != p.default]
    names += ["motor.stator"] * (values["motor.stator"] == "grid")
    return ["hardware.phases"] * values["hardware.phases"] + names


def build_rig(values: Values, random: np.random.Generator) -> tuple[Motor, Rig]:
    """Return the unsaturated machine and its rig. `random` picks where recorded timing starts."""
    motor, factor = Motor.from_settings(values), values["faults.leakage"]
    motor = dataclasses.replace(
        motor,
        L1=motor.L1 + (factor - 1) * (motor.L1 - motor.Lm),
        L2=motor.L2 + (factor - 1) * (motor.L2 - motor.Lm),
    )
    if nonideal := nonideal_parameters(values):
        _check_nonideal(values, motor, nonideal[0])
    windings, profile = _windings(values, motor), _speed_profile(values)
    if nonideal:
        windings.max_step = integration_step(values, windings, profile)
    inductances = (motor.L1, motor.L2, motor.Lm, motor.L1 + motor.L2 - 2 * motor.Lm)
    rotor_errors = (windings.angle_offset, values["sensors.rotor_gain"])
    dead_time2 = FUNDAMENTAL * windings.dead_time
    dead_time1 = 0.0 if windings.on_grid else dead_time2
    grid_amplitude = values["grid.voltage"] * motor.omega_0 * windings.rated_flux
    voltage_gain = np.broadcast_to(values["faults.voltage_gain"], N_INPUTS)
    has_latch = values["hardware.enable"] and values["hardware.heartbeat"]
    rig = build_part(
        Rig,
        values,
        ("", "faults.", "motor."),
        ideal=not nonideal,
        drift=_drift(values),
        A_offset=motor.offset,
        basis=motor.basis.reshape(len(PARAMETERS), -1).T,
        B=motor.B,
        torque_constant=motor.torque_constant,
        windings=windings,
        speed_profile=profile,
        machine_parameters=[*inductances, *rotor_errors, dead_time1, dead_time2],
        x=values["initial_state"],
        grid=build_part(Grid, values, ("grid.",), voltage=grid_amplitude),
        faults=build_part(ConverterFaults, values, ("faults.",), voltage_gain=voltage_gain),
        has_enable=values["hardware.enable"],
        first_driven_axis=AXES * windings.on_grid,
        unlock_voltage=has_latch * UNLOCK_VOLTAGE * values["voltage_limit"],
        h=values["sample_period"],
        current_sensors=_current_sensors(values),
        has_encoder=values["sensors.speed"],
        echoed=values["sensors.echo"],
        stall_start=values["faults.stall_time"],
        stall_end=values["faults.stall_time"] + values["faults.stall_length"],
        stall_blocks_commands=values["faults.stall_blocks"] != "states",
        stall_pauses_manager=values["faults.stall_blocks"] == "both",
    )
    rig.u = rig.pause_volt_seconds = np.zeros(N_INPUTS)
    rig.signals, rig.readings = np.zeros(N_SIGNALS), np.zeros(N_MEASUREMENTS)
    rig.waiting_command, rig.reactive_power = np.full(N_INPUTS, np.nan), math.nan
    rig.enabled, rig.report_slot = True, -1
    _set_timing(rig, values, random)
    return motor, rig


def build_part(
    kind: type[Part], values: Values, prefixes: tuple[str, ...], **fields: object
) -> Part:
    """Return a struct with these fields. Any other takes the parameter named prefix + field."""
    for prefix in prefixes:
        fields = {n: values[prefix + n] for n in kind.fields if prefix + n in values} | fields
    return kind(**fields)


def _check_nonideal(values: Values, motor: Motor, cause: str) -> None:
    if motor.model != "physical":
        raise UserError(f"{cause} needs motor.model physical: the printed matrix has no windings")
    if min(motor.L1, motor.L2) <= motor.Lm:
        raise UserError(
            f"{cause} needs motor.L1 and motor.L2 above motor.Lm: refer the rotor to the stator"
        )
    if values["timing"] and values["faults.jitter"]:
        raise UserError("timing sets the sampling instants, so faults.jitter must be 0")
    if values["motor.stator"] == "grid" and not motor.omega_0 > 0:
        raise UserError(f"on the grid motor.omega_0 must be above 0, not {motor.omega_0:g}")


def _drift(values: Values) -> Drift:
    start = np.array([values[f"motor.{name}"] for name in PARAMETERS])
    as_in_paper = values["drift.resistance_law"] == "paper"
    per_kelvin = COPPER * np.array([1, 1, 0]) * (1 if as_in_paper else start)
    return build_part(Drift, values, ("drift.",), start=start, per_kelvin=per_kelvin)


def time_table(values: Values, times_name: str, name: str) -> Array:
    """Return rows of a time and a value, from two parameters that are lists."""
    times, entries = values[times_name], values[name]
    if len(times) != len(entries):
        raise UserError(
            f"{name} must have a value for each of the {len(times)} {times_name}, "
            f"not {len(entries)}"
        )
    if (np.diff(times) <= 0).any():
        raise UserError(f"{times_name} must rise, and {times} does not")
    return np.column_stack([times, entries])


def _speed_profile(values: Values) -> Array:
    profile = time_table(values, "profile.times", "profile.omega_r")
    if len(profile) == 1:
        profile[0, 1] = values["motor.omega_r"]
    return profile


def _windings(values: Values, motor: Motor) -> Windings:
    on_grid = values["motor.stator"] == "grid"
    return Windings(
        leakage1=motor.L1 - motor.Lm,
        leakage2=motor.L2 - motor.Lm,
        Lm=motor.Lm,
        saturation=values["motor.saturation"],
        rated_flux=values["motor.rated_flux"]
        or values["voltage_limit"] / (abs(motor.omega_0) or 1),
        omega_0=motor.omega_0 * (values["grid.frequency"] if on_grid else 1),
        turns_ratio=1.0,
        on_grid=on_grid,
        dead_time=values["inverter.dead_time"],
        dead_band=values["inverter.dead_band"],
        voltage_limit=values["voltage_limit"],
        angle_offset=values["sensors.rotor_angle"],
        reversed_rotor=values["faults.reversed_rotor"] and values["faults.start"] == 0,
        flux=np.zeros(N_STATES),
        diode_voltages=np.zeros(N_INPUTS),
    )


def integration_step(values: Values, windings: Windings, profile: Array) -> float:
    """Return a step that resolves the rotation and the leakage time constant, in s.

    Near zero current, each converter's dead time acts as a resistance of dead_time / dead_band.
    """
    resistance = HEATING_MARGIN * (values["motor.R1"] + values["motor.R2"])
    resistance += values["grid.resistance"]
    resistance += (1 + windings.turns_ratio) * windings.dead_time / windings.dead_band
    decay_rate = resistance / (windings.leakage1 + windings.leakage2)
    top_speed = np.abs(profile[:, 1]).max() + abs(values["drift.speed_change"])
    turn_rate = max(abs(windings.omega_0), top_speed) / MAX_STEP_ANGLE
    step: float = 1 / max(turn_rate, decay_rate, 1 / values["sample_period"])
    if values["sample_period"] / step > MAX_STEPS:
        raise UserError(
            "this machine is too stiff to simulate: check its leakage, its speeds and "
            "inverter.dead_band against sample_period"
        )
    return step


def _current_sensors(values: Values) -> CurrentSensors:
    gains = np.reshape(values["sensors.phase_gain"], (2, 3))
    per_phase = values["sensors.resolution"] > 0 or (gains != 1).any()
    return build_part(CurrentSensors, values, ("sensors.",), phase_gain=gains, per_phase=per_phase)


def _set_timing(rig: Rig, values: Values, random: np.random.Generator) -> None:
    """Set the sampling intervals and the end of the run, and size the queue for the delays."""
    duration, intervals, delays = values["duration"], np.zeros(1), np.zeros(1)
    rig.last_sample, rig.last_stamp = max(1, round(duration / rig.h)), round(duration * 1e9)
    if values["timing"]:
        recorded = timing.load(values["timing"])
        intervals, delays = np.roll(recorded, -random.integers(len(recorded.intervals)), axis=1)
        intervals = np.maximum(1.0, np.round(intervals * rig.h * 1e9))
        repeats, rest = divmod(max(0.0, (duration - rig.h / 2) * 1e9), intervals.sum())
        remaining = int(np.searchsorted(intervals.cumsum(), rest)) + 1
        rig.last_sample = int(repeats) * len(intervals) + remaining
    rig.recorded_intervals, rig.extra_delays = intervals, delays
    length = rig.delay_steps + 2 + max(0, int(delays.max()))  # with the present and a late sample
    rig.queue, rig.queued_enable = np.full((length, N_INPUTS), np.nan), np.ones(length)


def initialise_flux(rig: Rig, magnetised_from: str) -> None:
    """Set the fluxes of the non-ideal model from the initial currents, or for no load on a grid."""
    windings = rig.windings
    i1, i2 = _start_at_no_load(rig, magnetised_from) if windings.on_grid else rig.x.view(complex)
    unsaturated = abs(i1 + i2) * windings.Lm / windings.rated_flux
    magnitude = solve_saturation_curve(1.0, windings.saturation, unsaturated) * windings.rated_flux
    psi = cmath.rect(magnitude, cmath.phase(i1 + i2))
    fluxes = np.array([psi + windings.leakage1 * i1, psi + windings.leakage2 * i2])
    windings.flux = fluxes.view(float)


def _start_at_no_load(rig: Rig, magnetised_from: str) -> tuple[complex, complex]:
    """Return the steady no-load currents on the grid, and apply the voltages that sustain them."""
    windings, v1 = rig.windings, 1j * grid_voltage(rig.grid, 0.0)
    (R1, R2, omega_r), omega_0 = true_parameters(rig, 0.0), windings.omega_0

    def magnetising_current(psi: complex) -> complex:
        excess = windings.saturation * (abs(psi) / windings.rated_flux) ** 6
        return complex(psi / windings.Lm * (1 + excess))

    psi = v1 / (1j * omega_0)
    if magnetised_from == "stator":
        for _ in range(NO_LOAD_ITERATIONS):  # converges, since the stator's voltage drop is small
            drop = (R1 + 1j * omega_0 * windings.leakage1) * magnetising_current(psi)
            psi = (psi + (v1 - drop) / (1j * omega_0)) / 2
        windings.blocked, rig.enabled = True, False
        rig.u = np.array([v1, 0]).view(float)
        return magnetising_current(psi), 0j
    i2 = magnetising_current(psi)
    v2 = R2 * i2 + 1j * (omega_0 - omega_r) * (psi + windings.leakage2 * i2)
    v2 += cmath.rect(FUNDAMENTAL * windings.dead_time, cmath.phase(i2))
    rig.u = np.array([v1, v2 * cmath.rect(1.0, -windings.angle_offset)]).view(float)
    return 0j, i2
