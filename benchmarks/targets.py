"""The performance targets of the machine controller, each beside its measured figure.

A figure is the worse of the results with two wrong nameplates. Ratios are to the best tuning of the
PI with a flux observer. `python -m benchmarks.targets PART ...` runs some of `PARTS`.
"""

import copy
import math
import statistics
import sys
import time
import tracemalloc
from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.figures import check, exit_status
from mrarl_ros import Controller, Drive
from mrarl_ros.analysis.pi_tuning import best_pi
from mrarl_ros.control.pi import PiController
from mrarl_ros.dfim.design import Design
from mrarl_ros.dfim.records import TRUTH
from mrarl_ros.dfim.signals import AXES, LEARNED, N_SIGNALS, N_STATES
from mrarl_ros.numerics.sampling import zero_order_hold
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT, defaults
from mrarl_ros.sim.machines import MACHINES, NAMEPLATES, nonideal_settings, plant_values
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import Outcome, run

WRONG_NAMEPLATES = ("high", "low")  # of `NAMEPLATES`
PUBLISHED = [name for name in MACHINES if name != "paper"]
RANDOM_DRIVES, RANDOM_DIPS = 80, 60  # numbers of random runs


def inverters() -> None:
    """The test cycle of `rough_drive`: the paper's machine with each timing, then the others."""
    for hertz, most in ((500, 0.38), (1000, 0.35), (250, 0.55)):
        period = {"sample_period": 1 / hertz}
        _compare_with_pi(f"paper, {hertz} Hz", (most, 1.12, 1.0), controller=period, plant=period)
    late = {"timing": "", "faults.late_commands": 0.2}
    _compare_with_pi("paper, 20 % late", (0.39, 1.1, 0.95), plant=late)
    _compare_with_pi("paper, no speed", (0.55, 1.12, 1.0), lacking={"sensors.speed": False})
    _compare_with_pi(
        "paper, no applied voltage", (None, None, None), lacking={"sensors.echo": False}
    )
    for name in PUBLISHED:
        _check_estimates(_compare_with_pi(name, (0.48, 1.12, 1.03), machine=name), 2.5, 1, 0.15)


def grid() -> None:
    """The same test cycle with the stator on the grid, then overvoltage, and a voltage dip."""
    for name, machine in MACHINES.items():
        runs = _compare_with_pi(f"{name} on the grid", (1.0, 1.1, 1.08), machine=name, grid=True)
        errors = (_number(outcome.score.reactive_power_error) for outcome in runs)
        check(
            "mean error of reactive power, % of rated", (100 * e / machine.power for e in errors), 3
        )

        runs = _runs(machine=name, grid=True, plant={"grid.voltage": 1.1})
        errors = (_number(outcome.score.torque.score().delivered) - 1 for outcome in runs)
        check("grid 10 % high: mean torque error, %", (100 * e for e in errors), 2)

        runs = _runs(machine=name, scenario="grid_tied")
        check("dip: trips", [sum(outcome.failed for outcome in runs)], 0)
        peaks = map(_rotor_peak, runs)
        check("dip: peak of the rotor, rated currents", (p / machine.current for p in peaks), 2.6)
        check(
            "  before any command can react",
            (_current_before_reaction(o) / machine.current for o in runs),
        )
        theirs = best_pi(nonideal_settings(name, scenario="grid_tied")).score.peak_current
        check("  the PI's peak", [_number(theirs) / machine.current])
        errors = (_torque_error(outcome, 16.65, 17.15) for outcome in runs)
        check("dip: torque error 1.5 s later, %", (100 * e / machine.torque for e in errors), 5)


def dips() -> None:
    """Random dips of 15 to 30 % for 80 to 300 ms, on machines that saturate by 30 %."""
    for hertz in (500, 1000):
        outcomes = [run(_random_dip(seed, 1 / hertz)) for seed in range(RANDOM_DIPS)]
        print(f"{RANDOM_DIPS} random dips, {hertz} Hz")
        check("trips", [sum(outcome.failed for outcome in outcomes)], 0)
        check("suspect readings", [sum(o.drive.core.counts.doubted_states for o in outcomes)], 0)
    print("the dip of grid_tied on the paper's machine, with a faster loop")
    for hertz in (1000, 2000, 4000):
        period = {"sample_period": 1 / hertz}
        runs = _runs(scenario="grid_tied", controller=period, plant=period)
        peaks = map(_rotor_peak, runs)
        check(f"rotor's peak at {hertz} Hz, rated", (p / MACHINES["paper"].current for p in peaks))


def _random_dip(seed: int, period: float) -> Settings:
    random, (turn, which) = np.random.default_rng(seed), divmod(seed, len(MACHINES))
    both = {"sample_period": period}
    plant = both | {
        "seed": seed,
        "duration": 16.5,
        "motor.saturation": 0.3,
        "grid.dip_time": random.uniform(15.0, 15.02),
        "grid.dip_length": random.uniform(0.08, 0.3),
        "grid.dip": random.uniform(0.15, 0.3),
    }
    return nonideal_settings(
        list(MACHINES)[which], WRONG_NAMEPLATES[turn % 2], True, both, plant, "grid_tied"
    )


def rigs() -> None:
    """Random non-ideal drives: trips, peak currents, and the consistency of the covariances."""
    outcomes = [run(_random_drive(seed)) for seed in range(RANDOM_DRIVES)]
    print(f"{RANDOM_DRIVES} random drives")
    check("trips", [sum(outcome.failed for outcome in outcomes)], 0)
    mismatches = (any(event.key == "misfit" for event in o.drive.history) for o in outcomes)
    check("with a model mismatch reported", [sum(mismatches)], 0)
    peaks = (_number(o.score.peak_current) / o.drive.values["state_scale"] for o in outcomes)
    check("peak, rated currents", peaks, 1.7)
    errors = {name: np.array([_deviations(o, name) for o in outcomes]) for name in LEARNED}
    for name, deviations in errors.items():
        check(f"{name} beyond 3 deviations, % of drives", [100 * np.mean(deviations > 3)], 10)
    check(
        "any of them, % of drives", [100 * np.mean(np.max(list(errors.values()), axis=0) > 3)], 10
    )


def _random_drive(seed: int) -> Settings:
    """Return a drive with up to 30 % saturation, 2.5 times the dead time, ±4° and ±3 % of gain."""
    random, name = np.random.default_rng(seed), list(MACHINES)[seed % len(MACHINES)]
    plant = {
        "seed": seed,
        "motor.saturation": random.uniform(0, 0.3),
        "inverter.dead_time": random.uniform(0, 2.5)
        * plant_values(MACHINES[name])["inverter.dead_time"],
        "sensors.rotor_angle": math.radians(random.uniform(-4, 4)),
        "sensors.rotor_gain": random.uniform(0.97, 1.03),
    }
    return nonideal_settings(name, WRONG_NAMEPLATES[seed % len(WRONG_NAMEPLATES)], plant=plant)


def passive() -> None:
    """Identify from a log of the test cycle under a PI, from a nameplate that is 40 % off."""
    for name, machine in MACHINES.items():
        settings, outcomes = nonideal_settings(name), []
        log = run(settings, PiController(settings[CONTROLLER], settings[PLANT]), keep=True)
        assert log.samples is not None
        assert log.samples.readings is not None
        for factors in ((1.4, 1.4, 1.4), (0.6, 0.6, 0.6), (1.4, 0.6, 1.4), (0.6, 1.4, 0.6)):
            values = settings[CONTROLLER] | machine.with_parameter_errors(*factors).values()
            drive = Drive(values, observing=True)
            drive.feed(np.round(1e9 * log.samples.times).astype(np.int64), log.samples.readings)
            outcomes.append(Outcome(drive, log.plant, log.score, None))
        print(f"{name}, from a log")
        _check_estimates(outcomes, 15, 10, None)


def gym() -> None:
    """The closed loop with gym-electric-motor, of `examples/`."""
    from examples import gym_electric_motor_loop as example

    errors = [example.run(NAMEPLATES[nameplate]) for nameplate in WRONG_NAMEPLATES]
    print("gym-electric-motor")
    for name, most in (("torque", 2), ("R1", 15), ("R2", 15), ("Lm", 5)):
        check(f"error of {name}, %", (each[name] for each in errors), most)


def actor() -> None:
    """The effect of the actor's gain Ka, with the identifier running and with it frozen."""
    print("without the actor, over with it; from the high nameplate")
    rated = MACHINES["3kW"]
    reversing = {
        "reference.times": [0.0, *np.arange(3, 20, 0.1).tolist()],
        "reference.torque": [0.0, *[rated.torque, -rated.torque] * 85],
        "reference.flux": [rated.flux],
    }
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "paper": ("paper", {}),
        "2MW": ("2MW", {}),
        "3kW, frozen": ("3kW", {"learning": False}),
        "3kW, reversing every 0.1 s": ("3kW", reversing),
        "3kW, both": ("3kW", reversing | {"learning": False}),
    }
    for label, (machine, changes) in cases.items():
        without, with_it = (
            _figures(run(nonideal_settings(machine, controller=changes | {"actor": enabled})))
            for enabled in (False, True)
        )
        print("  {}: settled {:.2f}, step {:.2f}, peak {:.2f}".format(label, *without / with_it))


def cost() -> None:
    """The time of `Drive.step` over that of `Controller.step`, timed in turns, and its memory."""
    settings = nonideal_settings(plant={"duration": 6.0})
    log = run(settings, keep=True).samples
    assert log is not None
    assert log.readings is not None
    intervals = np.diff(log.times, prepend=0.0).tolist()
    measurements = [
        (row[:N_STATES].copy(), row[N_STATES:N_SIGNALS].copy(), float(row[N_SIGNALS]), elapsed)
        for row, elapsed in zip(log.readings, intervals, strict=True)
    ]
    paper, currents = _paper_loop(len(measurements))
    times = []
    for _ in range(15):
        drive, controller = Drive(settings[CONTROLLER]), copy.deepcopy(paper)
        start = time.process_time()
        for measurement in measurements:
            drive.step(*measurement)
        middle = time.process_time()
        for x in currents:
            controller.step(x)
        times.append((middle - start, time.process_time() - middle))
        assert drive.state == "running"
    ours, theirs = 1e6 / len(measurements) * np.median(times, axis=0)
    print(f"Drive.step: {ours:.1f} µs, Controller.step: {theirs:.1f} µs")
    check("time, over that of Controller.step", [statistics.median(a / b for a, b in times)], 5)

    drive, half = Drive(settings[CONTROLLER]), len(measurements) // 2
    tracemalloc.start()
    kept = []
    for part in (measurements[:half], measurements[half:]):
        for measurement in part:
            drive.step(*measurement)
        kept.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    check("bytes kept in each step", [max(0, kept[1] - kept[0]) // half], 0)


def _paper_loop(samples: int) -> tuple[Controller, list[Any]]:
    """Return a new `Controller`, and the currents that it produces in closed loop."""
    design, h = Design(defaults(CONTROLLER)), 0.002
    new = Controller(
        design.A, design.B, design.Q, design.R, **design.region,
        sample_period=h, state_scale=30, dither_amplitude=10, delay_steps=0,
    )  # fmt: skip
    (Phi, Gamma), running = (
        zero_order_hold(Plant(defaults(PLANT)).A(0.0), design.B, h),
        copy.deepcopy(new),
    )
    currents = [np.zeros(N_STATES)]
    while len(currents) < samples:
        currents.append(Phi @ currents[-1] + Gamma @ running.step(currents[-1]))
    return new, currents


PARTS = {part.__name__: part for part in (inverters, grid, dips, rigs, passive, gym, actor, cost)}


def targets() -> None:
    """Measure them all."""
    for part in PARTS.values():
        part()


def _runs(**case: Any) -> list[Outcome]:
    return [
        run(nonideal_settings(nameplate=nameplate, **case), keep=True)
        for nameplate in WRONG_NAMEPLATES
    ]


def _compare_with_pi(
    label: str, most: Iterable[float | None], lacking: dict[str, bool] | None = None, **case: Any
) -> list[Outcome]:
    """Print settled error, step error and peak current, as ratios to the reference PI's.

    `lacking` removes sensors from the machine controller only.
    """
    settings, machine = nonideal_settings(**case), MACHINES[case.get("machine", "paper")]
    outcomes = _runs(**case | ({"plant": lacking} if lacking else {}))
    ours, theirs = np.array([_figures(o) for o in outcomes]), _figures(best_pi(settings))
    errors = 100 / machine.torque * np.array([ours[:, 0].max(), theirs[0]])
    print("{}: settled torque error {:.2f} % of rated, the PI's {:.2f} %".format(label, *errors))
    names = ("settled error", "step error", "peak current")
    for name, ratios, target in zip(names, (ours / theirs).T, most, strict=True):
        check(f"{name}, over the PI's", ratios, target)
    if not case.get("grid"):
        filtered = _figures(best_pi(settings, observer=False))[0]
        check(
            "settled error of the PI with a low-pass, % of rated", [100 * filtered / machine.torque]
        )
    return outcomes


def _figures(outcome: Outcome) -> Any:
    """Return settled error, step error and peak current; NaN for a run that failed."""
    score = outcome.score
    figures = (score.torque_error, score.step_error, score.peak_current)
    return np.array([math.nan if outcome.failed else _number(figure) for figure in figures])


def _check_estimates(
    outcomes: list[Outcome], leakage: float, Lm: float, angle: float | None
) -> None:
    """Print the errors of the estimates, against limits in percent and in degrees."""
    pairs = [(outcome.drive.parameters, _truth(outcome)) for outcome in outcomes]
    for name, most in (("leakage", leakage), ("Lm", Lm)):
        check(f"error of {name}, %", (100 * (p[name] / t[name] - 1) for p, t in pairs), most)
    name = "rotor_angle_offset"
    check("error of the angle, degrees", (math.degrees(p[name] - t[name]) for p, t in pairs), angle)


def _truth(outcome: Outcome) -> dict[str, float]:
    row = outcome.plant.report()
    values = (*TRUTH.group(row, "parameters"), *TRUTH.group(row, "machine"))
    return dict(zip(LEARNED, values, strict=True))


def _deviations(outcome: Outcome, name: str) -> float:
    """Return the error of an estimate, in its own standard deviations."""
    error = abs(outcome.drive.parameters[name] - _truth(outcome)[name])
    return error / max(outcome.drive.uncertainty[name], 1e-300)


def _torque_error(outcome: Outcome, start: float, end: float) -> float:
    samples = outcome.samples
    assert samples is not None
    errors = (samples.torque - samples.torque_setpoint)[
        (samples.times > start) & (samples.times < end)
    ]
    return math.sqrt(np.mean(errors**2))


def _rotor_peak(outcome: Outcome) -> float:
    peaks = outcome.score.peak_currents
    assert peaks is not None
    return _number(peaks["rotor"])


def _current_before_reaction(outcome: Outcome) -> float:
    """Return the rotor current at the instant when the first command after the dip takes effect."""
    samples, values = outcome.samples, outcome.plant.values
    assert samples is not None
    assert samples.readings is not None
    stator_voltage = np.hypot(*samples.readings[:, N_STATES : N_STATES + AXES].T)
    seen = int(np.argmax(stator_voltage < (1 - values["grid.dip"] / 2) * stator_voltage[0]))
    return math.hypot(*samples.currents[seen + values["delay_steps"], AXES:])


def _number(figure: float | None) -> float:
    return math.nan if figure is None else figure


if __name__ == "__main__":
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
    sys.exit(exit_status())
