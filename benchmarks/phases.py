"""`PhaseDrive` from the nameplate alone, on four machines from 3 kW to 2 MW, against its targets.

Each runs on the non-ideal bench of `sim.phases.benches`. The PI is given the true machine.

    python -m benchmarks.phases [grid] [inverters] [stalls] [cost] [benches [FIRST LAST]]
"""

import math
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from benchmarks.figures import exit_status, show
from mrarl_ros import Drive, PhaseDrive
from mrarl_ros.analysis.verify import phase_trial
from mrarl_ros.analysis.verify.phase_study import PhaseStudy, default_ranges
from mrarl_ros.control.pi import PiController
from mrarl_ros.dfim.rated import Nameplate
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.plausible_plant import inertia
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim.machines import MACHINES, nonideal_settings
from mrarl_ros.sim.phases.benches import BENCHES, WIRINGS, phase_settings
from mrarl_ros.sim.phases.plant import PhasePlant
from mrarl_ros.sim.plant import Plant
from mrarl_ros.sim.run import run

SEEDS = range(3)  # each draws the encoder's offset and the sensors' errors
RANDOM_BENCHES = 200
SHAFT_SPEEDS = (0.0, 0.5, 1.0)  # of synchronous speed, with two inverters: one for each seed
INERTIA_ERRORS = (0.5, 1.0, 1.5)  # stated over true inertia: one for each seed
STALLS = (0.001, 0.003, 0.01, 0.05, 0.09, 0.2, 1.0)  # s

Figures = dict[str, float]


def figures_of(machine: str, settings: Settings, *, pi: bool = False) -> Figures:
    """Run a bench. Return its figures with torques, currents and powers in % of rated."""
    law = PiController(settings[CONTROLLER], settings[PLANT]) if pi else None
    outcome, rated = run(settings, law, keep=False), MACHINES[machine]
    units = {"torque": rated.torque, "step": rated.torque, "current": rated.current}
    units |= {"power": 1.5 * rated.voltage * rated.current, "overshoot": 1.0}
    figures = {"diagnostics": float(len(outcome.drive.history))}
    for name, value in outcome.score.phases.summary().items():
        unit = next((units[word] / 100 for word in name.split("_") if word in units), 1.0)
        figures[name] = math.nan if value is None else value / unit
    return figures


def grid() -> None:
    """Run the scenario `generator`, and show the worst of the seeds."""
    for machine in BENCHES:
        benches = [phase_settings(machine, "grid", seed=seed, scenario=True) for seed in SEEDS]
        ours = [figures_of(machine, bench) for bench in benches]
        pi = [figures_of(machine, bench, pi=True) for bench in benches]
        print(f"{machine} on the grid, at {BENCHES[machine][1]:g} Hz")
        for name, unit, most in (
            ("connected_at", "s", 1.0),
            ("connecting_current", "%", 5.0),
            ("starting_torque", "%", 5.0),
            ("torque_error", "%", 0.5),
            ("reactive_power_error", "%", 0.5),
            ("step_error", "%", None),
            ("torque_ripple", "%", 1.0),
            ("dip_current", "%", 135.0),
            ("diagnostics", "", 0.0),
        ):
            show(f"  {name} (PI: {_worst(pi, name):.3g})", _worst(ours, name), unit, most)
        ratios = [a["step_error"] / b["step_error"] for a, b in zip(ours, pi, strict=True)]
        show("  step_error over the PI's", max(ratios), "times", 1.2)


def inverters() -> None:
    """Step the torque at an imposed speed. Then run `speed_control` with a wrong inertia."""
    for machine in BENCHES:
        rated, held, free = MACHINES[machine], [], []
        for seed, speed, error in zip(SEEDS, SHAFT_SPEEDS, INERTIA_ERRORS, strict=True):
            torques = [0.0, 0.8 * rated.torque, -0.8 * rated.torque]
            steps = {"reference.times": [0.0, 2.5, 3.5], "reference.torque": torques}
            shaft = {"mechanics.inertia": 0.0, "motor.omega_r": speed * rated.omega_0}
            bench = phase_settings(machine, "inverter", seed=seed, controller=steps, plant=shaft)
            held.append(figures_of(machine, bench))
            true = inertia(Nameplate.from_settings(bench[CONTROLLER]))
            stated, shaft = {"mechanics.inertia": error * true}, {"mechanics.inertia": true}
            bench = phase_settings(
                machine, "inverter", seed=seed, scenario=True, controller=stated, plant=shaft
            )
            free.append(figures_of(machine, bench))
        print(f"{machine} on two inverters, at {BENCHES[machine][1]:g} Hz")
        show("  torque_error", _worst(held, "torque_error"), "%", 1.0)
        for name, unit, most in (
            ("running_at", "s", None),
            ("starting_torque", "%", 5.0),
            ("starting_current", "%", 100.0),
            ("speed_overshoot", "%", 2.0),
            ("speed_recovery_time", "s", 1.5),
            ("diagnostics", "", 0.0),
        ):
            runs = free if name.startswith("speed") else held + free
            show(f"  {name}", _worst(runs, name), unit, most)


def stalls() -> None:
    """Stall the controller under load, and show the peak current over the load's."""
    for wiring in WIRINGS:
        peaks, trips = [], 0
        for machine in BENCHES:
            rated = MACHINES[machine]
            load = {"reference.torque": [-0.8 * rated.torque], "soft_start": 0.1}
            shaft = {"mechanics.inertia": 0.0, "motor.omega_r": 0.85 * rated.omega_0}
            for length in (0.0, *STALLS):
                stall = {"faults.stall_time": 1.6, "faults.stall_length": length}
                plant = shaft | stall | {"duration": 1.8 + length + 1.6 * (length > 0.06)}
                outcome = run(
                    phase_settings(machine, wiring, controller=load, plant=plant), keep=False
                )
                peak = outcome.score.peak_current or math.nan
                if not length:
                    usual = peak
                peaks.append(peak / usual)
                trips += outcome.drive.tripped
        show(
            f"stalls of 1 ms to 1 s, {wiring}: peak over the load's current",
            max(peaks),
            "times",
            1.5,
        )
        show("  trips", trips, most=0)


def benches(numbers: Iterable[int] = range(RANDOM_BENCHES)) -> None:
    """Run the random benches of `mrarl verify`, on each machine and wiring in turn."""
    trials = []
    for number in numbers:
        machine, wiring = list(BENCHES)[number // 2 % len(BENCHES)], WIRINGS[number % 2]
        settings = phase_settings(machine, wiring)
        study = PhaseStudy(
            settings[CONTROLLER], settings[PLANT], default_ranges(settings[CONTROLLER])
        )
        trials.append(trial := phase_trial.run_scenario(study, number))
        if trial.failures:
            print(
                f"  bench {number}, {machine}, {wiring}:",
                *trial.failures,
                *trial.findings,
                flush=True,
            )
    print(f"random benches: {len(trials)}")
    for label, rule in (
        ("did not start", "start"),
        ("tripped", "trip"),
        ("raised a diagnostic", "diagnostic"),
    ):
        show(f"  that {label}", sum(rule in trial.failures for trial in trials), most=0)
    show("  that fail any rule of `verify`", sum(bool(trial.failures) for trial in trials))


def cost() -> None:
    """Time a sample inside C, on recorded measurements of a loaded generator at 5 kHz."""
    rated = MACHINES["24kW"]
    common = {"sample_period": 2e-4, "reference.times": [0.0], "reference.torque": [-rated.torque]}
    dq = nonideal_settings(rated, "true", True, common, {"sample_period": 2e-4})
    phases = phase_settings("24kW", "grid", controller=common)
    timers = (
        _timer(lambda: Drive(dq[CONTROLLER]), Plant(dq[PLANT])),
        _timer(lambda: PhaseDrive(phases[CONTROLLER]), PhasePlant(phases[PLANT])),
    )
    of_drive, of_phases = np.min([[timer() for timer in timers] for _ in range(7)], axis=0)
    show("a sample of Drive", 1e6 * of_drive, "µs")
    show("a sample of PhaseDrive, over that", of_phases / of_drive, "times", 1.5)


def _timer(make: Callable[[], Any], plant: Any) -> Callable[[], float]:
    """Record 4 s in closed loop. Return what times a new drive on the last of those seconds."""
    drive, stamps, rows = make(), [], []
    while drive.time < 4.0:
        stamps.append(plant.rig.stamp)
        rows.append(
            (plant.readings if isinstance(drive, PhaseDrive) else plant.rig.readings).copy()
        )
        drive.sample(stamps[-1], rows[-1])
        if isinstance(drive, PhaseDrive):
            plant.receive(drive.command)
        else:
            plant.receive(stamps[-1], drive.command, drive.enable)
        plant.advance()
    times, signals, last = np.array(stamps), np.array(rows), len(rows) // 4

    def seconds_per_sample() -> float:
        again = make()
        again.feed(times[:-last], signals[:-last])
        start = time.process_time()
        again.feed(times[-last:], signals[-last:])
        assert again.enable
        return (time.process_time() - start) / last

    return seconds_per_sample


def _worst(runs: list[Figures], name: str) -> float:
    return float(np.max([figures[name] for figures in runs]))


def phases() -> None:
    """Run all parts."""
    for part in (grid, inverters, stalls, cost, benches):
        part()


if __name__ == "__main__":
    if sys.argv[1:2] == ["benches"] and sys.argv[2:]:
        benches(range(int(sys.argv[2]), int(sys.argv[3]) + 1))
    else:
        for chosen in sys.argv[1:] or ["phases"]:
            globals()[chosen]()
    sys.exit(exit_status())
