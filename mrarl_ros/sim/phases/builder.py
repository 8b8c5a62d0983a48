"""Check the parameters of `dfim_plant` at its terminals, and build a `PhaseRig` from them."""

from __future__ import annotations

import cmath
import math

import numpy as np

from mrarl_ros.dfim import phase_signals as at
from mrarl_ros.dfim.model import Array, Motor
from mrarl_ros.dfim.phase_signals import N_PHASE_COMMANDS, N_PHASES, PHASE_MEASUREMENTS, PHASES
from mrarl_ros.dfim.signals import N_STATES
from mrarl_ros.errors import UserError
from mrarl_ros.settings.parameter import Values, unknown
from mrarl_ros.settings.tables import PLANT, TABLES
from mrarl_ros.sim.builder import (
    build_part,
    build_rig,
    initialise_flux,
    integration_step,
    time_table,
)
from mrarl_ros.sim.inverter import FUNDAMENTAL, PHASE_NUMBERS, THREE_PHASES
from mrarl_ros.sim.phases.rig import TERMINAL_TRUTH, PhaseRig, TerminalFaults
from mrarl_ros.sim.phases.sensors import FAILURES, TerminalSensors
from mrarl_ros.sim.phases.shaft import LoadedShaft
from mrarl_ros.sim.phases.switching import Leads, MainContactor
from mrarl_ros.sim.rig import Rig

MIN_WATCHDOG_PERIODS = 2.5
MAX_DEAD_TIME = 0.25  # periods
_CURRENTS, _VOLTAGES = slice(at.AT_I_S, at.AT_ANGLE), slice(at.AT_U_S, at.AT_BREAKER_CLOSED)
_SENSOR_GROUPS = {
    "faults.stator_current_sensors": at.AT_I_S,
    "faults.rotor_current_sensors": at.AT_I_R,
    "faults.stator_voltage_sensors": at.AT_U_S,
    "faults.grid_voltage_sensors": at.AT_U_G,
}
# The parameters that only have a meaning in the dq frame, and what takes the place of each
_DQ_ONLY = {
    "initial_state": "contactor.closed",
    "sensors.offset": "sensors.phase_offset",
    "sensors.offset_drift": "sensors.phase_offset",
    "sensors.rotor_angle": "encoder.offset",
    "sensors.speed_noise": "encoder.counts",
    "sensors.speed": "faults.speed_gain",
    "faults.sensor_matrix": "faults.stator_current_sensors",
    "faults.reported_voltage_gain": "sensors.voltage_gain",
    "faults.voltage_gain": "converter.dead_time",
    "faults.voltage_offset": "converter.dead_time",
    "faults.voltage_angle": "faults.rotor_leads",
    "faults.reversed_rotor": "faults.rotor_leads",
    "grid.magnetised": "contactor.closed",
}


def build_phase_rig(values: Values, random: np.random.Generator) -> tuple[Motor, PhaseRig]:
    """Return the unsaturated machine and its rig. `random` picks where recorded timing starts."""
    _check(values)
    motor, rig = build_rig(values, random)
    on_grid, period = rig.windings.on_grid, values["sample_period"]
    bench = PhaseRig(
        rig=rig,
        shaft=_shaft(values, rig),
        contactor=build_part(MainContactor, values, ("contactor.",)),
        stator_leads=_leads(values["faults.stator_leads"]),
        rotor_leads=_leads(values["faults.rotor_leads"]),
        sensors=_sensors(values),
        faults=_faults(values),
        grid_angle=math.pi / 2 + values["grid.phase"],
        line_resistance=values["grid.resistance"] * on_grid,
        referral=1.0,
        dc_voltage=values["converter.dc_voltage"],
        dead_time_share=values["converter.dead_time"] / period,
        device_voltage=values["inverter.dead_time"],
        pulse_watchdog=max(values["converter.watchdog"], MIN_WATCHDOG_PERIODS * period),
        queue=np.zeros((len(rig.queue), N_PHASE_COMMANDS)),
        queued=np.zeros(len(rig.queue)),
        command=np.zeros(N_PHASE_COMMANDS),
        currents=np.zeros(N_STATES),
        true_signals=np.zeros(len(PHASE_MEASUREMENTS)),
        readings=np.zeros(len(PHASE_MEASUREMENTS)),
        truth=np.zeros(len(TERMINAL_TRUTH)),
    )
    bench.command[at.AT_BREAKER] = bench.contactor.closed
    _connect_windings(bench, values)
    return motor, bench


def start_on_the_grid(bench: PhaseRig, phase: float) -> None:
    """Set the fluxes of a machine whose stator magnetises it from a grid at this phase angle."""
    windings, leads = bench.rig.windings, bench.stator_leads
    initialise_flux(bench.rig, "stator")
    fluxes = windings.flux.view(complex) * cmath.rect(1.0, phase)
    if leads.mirrored != (bench.faults.grid_reversed and bench.faults.start == 0):
        fluxes = fluxes.conj()
    windings.flux = (fluxes * cmath.rect(1.0, leads.turn)).view(float)


def _check(values: Values) -> None:
    for name, other in _DQ_ONLY.items():
        if values[name] != TABLES[PLANT][name].default:
            raise UserError(f"{name} has no effect with hardware.phases: see {other}")
    if values["converter.dead_time"] > MAX_DEAD_TIME * values["sample_period"]:
        raise UserError(
            f"converter.dead_time = {values['converter.dead_time']:g} is too long for "
            f"sample_period = {values['sample_period']:g}: both are in s"
        )
    if values["motor.stator"] != "grid":
        grid_only = ["contactor.closed", "faults.contactor", "faults.grid"]
        for name in grid_only + ["faults.lost_phase"] * (values["faults.lost_phase"] == "grid"):
            if values[name] != TABLES[PLANT][name].default:
                raise UserError(f"this value of {name} needs motor.stator: grid")


def _connect_windings(bench: PhaseRig, values: Values) -> None:
    """Put the line and the converters at the windings, with the pulses blocked."""
    rig, windings = bench.rig, bench.rig.windings
    windings.turns_ratio, windings.blocked = values["motor.turns_ratio"], True
    windings.line_inductance = values["grid.inductance"] * windings.on_grid
    windings.leakage1 += windings.line_inductance
    windings.R1, windings.R2 = values["motor.R1"] + bench.line_resistance, values["motor.R2"]
    windings.omega_r = rig.speed_profile[0, 1]
    windings.voltage_limit = bench.dc_voltage / at.SQRT3
    windings.dead_time = bench.device_voltage + bench.dead_time_share * bench.dc_voltage
    windings.max_step = integration_step(values, windings, rig.speed_profile)
    if windings.on_grid and not bench.contactor.closed:
        windings.open1 = THREE_PHASES
    bridges = np.array([not windings.on_grid, windings.turns_ratio])
    rig.machine_parameters[-2:] = FUNDAMENTAL * windings.dead_time * bridges


def _shaft(values: Values, rig: Rig) -> LoadedShaft:
    if values["mechanics.inertia"] and (len(rig.speed_profile) > 1 or values["drift.speed_change"]):
        raise UserError(
            "with mechanics.inertia the torque sets the speed, so profile.times must be [0] and "
            "drift.speed_change 0"
        )
    return build_part(
        LoadedShaft,
        values,
        ("mechanics.", "encoder."),
        load=time_table(values, "load.times", "load.torque"),
        speed=rig.speed_profile[0, 1] / rig.pole_pairs,
        encoder_angle=values["encoder.offset"] % math.tau,
    )


def _leads(order: str) -> Leads:
    a, b, _ = map(PHASES.index, order.split())
    mirrored = (b - a) % N_PHASES != 1
    return Leads(mirrored=mirrored, turn=a * math.tau / N_PHASES, phase_a=PHASE_NUMBERS[a])


def _faults(values: Values) -> TerminalFaults:
    states = {
        f"grid_{kind}": values["faults.grid"] == kind for kind in ("disconnected", "reversed")
    }
    for part in ("grid", "stator", "rotor"):
        states[f"{part}_phase_lost"] = values["faults.lost_phase"] == part
    for kind in ("welded", "open"):
        states[f"contactor_{kind}"] = values["faults.contactor"] == kind
    return build_part(TerminalFaults, values, ("faults.",), **states)


def _sensors(values: Values) -> TerminalSensors:
    size = len(PHASE_MEASUREMENTS)
    gain, (offset, noise, resolution) = np.ones(size), np.zeros((3, size))
    own_amperes = np.repeat([1.0, values["motor.turns_ratio"]], N_PHASES)
    gain[_CURRENTS] = np.repeat([1.0, values["sensors.rotor_gain"]], N_PHASES)
    gain[_CURRENTS] *= values["sensors.phase_gain"]
    offset[_CURRENTS] = own_amperes * values["sensors.phase_offset"]
    noise[_CURRENTS] = own_amperes * values["noise_std"]
    resolution[_CURRENTS] = own_amperes * values["sensors.resolution"]
    gain[_VOLTAGES] = values["sensors.voltage_gain"]
    offset[_VOLTAGES] = values["sensors.voltage_offset"]
    noise[_VOLTAGES] = noise[at.AT_U_DC] = values["sensors.voltage_noise"]
    gain[[name not in measured_signals(values) for name in PHASE_MEASUREMENTS]] = math.nan

    wiring, failure = np.eye(size), values["faults.sensor"]
    for name, first in _SENSOR_GROUPS.items():
        wiring[first : first + N_PHASES, first : first + N_PHASES] = _channels(name, values[name])
    return TerminalSensors(
        gain=gain,
        offset=offset,
        noise_std=noise,
        resolution=resolution,
        miswired=(wiring != np.eye(size)).any(),
        wiring=wiring,
        failure=FAILURES.index(failure),
        failed=_failed_sensors(values["faults.sensor_axes"]),
        failure_level=values.get(f"faults.sensor_{failure.replace('clipped', 'clip')}", 0.0),
    )


def measured_signals(values: Values) -> tuple[str, ...]:
    """Return those of `PHASE_MEASUREMENTS` that this hardware has."""
    absent: list[str] = []
    if not values["sensors.third_current"]:
        absent += [at.STATOR_CURRENTS[-1], at.ROTOR_CURRENTS[-1]]
    if values["motor.stator"] != "grid":
        absent += [*at.STATOR_VOLTAGES, *at.GRID_VOLTAGES]
    if values["motor.stator"] != "grid" or not values["contactor.auxiliary_contact"]:
        absent += [at.BREAKER_CLOSED]
    return tuple(name for name in PHASE_MEASUREMENTS if name not in absent)


def _channels(name: str, text: str) -> Array:
    """Return the matrix that takes three true phases to what their channels read."""
    rows = dict(zip(PHASES, np.eye(N_PHASES), strict=True))
    rows |= {f"-{phase}": -row for phase, row in rows.items()} | {"0": np.zeros(N_PHASES)}
    words = text.replace(",", " ").split()
    if len(words) != N_PHASES or not rows.keys() >= set(words):
        raise UserError(f"{name} must be three of {', '.join(rows)}, such as `a c b`, not {text}")
    return np.array([rows[word] for word in words])


def _failed_sensors(text: str) -> list[bool]:
    """Return whether each sensor is named. The default stands for all currents here too."""
    names = text.replace(",", " ").split()
    if text == TABLES[PLANT]["faults.sensor_axes"].default:
        names = list(PHASE_MEASUREMENTS[_CURRENTS])
    for name in names:
        if name not in PHASE_MEASUREMENTS:
            raise unknown("name in faults.sensor_axes:", name, PHASE_MEASUREMENTS)
    return [name in names for name in PHASE_MEASUREMENTS]
