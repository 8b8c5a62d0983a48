"""No trip and no false diagnostic on 1000 random healthy benches.

A bench is one of the five published machines, on either wiring and at one of five rates, with a
rig drawn from the default ranges of `mrarl verify`. The machine controller is told the nameplate
but not the noise. It commissions itself, idles at no slip, follows torque steps through a change
of speed, rides through a dip if it is on the grid, and stops.

`python -m benchmarks.healthy FIRST LAST` runs some of the benches only.
"""

import sys
from collections.abc import Iterable

import numpy as np

from benchmarks.figures import exit_status, show
from mrarl_ros.analysis.verify import ranges
from mrarl_ros.analysis.verify.study import DIP_LENGTH, Study
from mrarl_ros.drive.diagnostics import Diagnostic
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER, PLANT
from mrarl_ros.sim import machines
from mrarl_ros.sim.run import Run

BENCHES = 1000
RATES = {500: 0.4, 1000: 0.3, 2000: 0.15, 4000: 0.1, 10000: 0.05}  # Hz, and their shares
LEAST_NOISE = 0.1  # of the usual noise: far below the resolution, so that readings repeat
CURRENT_LIMIT = 10.0  # rated currents: above a dip's first peak on the machine of least leakage

STEPS = {0.0: 0.0, 2.8: 1.0, 3.3: 0.02, 3.8: -0.5, 4.3: 0.5, 4.8: -1.0}  # s: share of rated torque
SPEED_CORNERS = [1.5, 2.2, 3.6, 4.6]  # s: from the first speed to no slip, and on to the other
DIP, STOP, END = 5.2, 6.0, 6.3  # s


def bench(number: int) -> Settings:
    """Return the settings of the bench with this number."""
    random = np.random.default_rng([19, number])
    machine = list(machines.MACHINES.values())[number % len(machines.MACHINES)]
    grid, rate = number % 2 == 1, float(random.choice(list(RATES), p=list(RATES.values())))
    told = machines.controller_values(machine, grid) | {
        "sample_period": 1 / rate,
        "noise_std": 0.0,
        "current_limit": CURRENT_LIMIT * machine.current,
    }
    timing = {"timing": "measured", "sensors.speed_noise": 0.1}
    common = Settings.of(told, timing)
    spans = ranges.defaults(common[CONTROLLER])
    spans["noise"] = LEAST_NOISE, spans["noise"][1]
    study = Study(common[CONTROLLER], common[PLANT], spans)
    drawn, values = study.rig(number)

    controller, plant = values[CONTROLLER], values[PLANT]
    first, other = plant["profile.omega_r"][:2]
    shortened = plant["duration"] / END
    controller |= {
        "reference.times": list(STEPS),
        "reference.torque": [share * study.nameplate.torque for share in STEPS.values()],
        "reference.flux": [0.0 if grid else machine.flux],
    }
    plant |= {
        "profile.times": SPEED_CORNERS,
        "profile.omega_r": [first, machine.omega_0, machine.omega_0, other],
        "sensors.offset_drift": [shortened * drift for drift in plant["sensors.offset_drift"]],
        "drift.heating_time": END / 2,
        "drift.heating_scale": END / 10,
        "stop_at": STOP,
        "duration": END,
    }
    if grid:
        plant |= {"grid.dip": drawn["dip"] / 100, "grid.dip_time": DIP}
        plant |= {"grid.dip_length": DIP_LENGTH}
    return Settings.of(controller, plant)


def diagnostics(number: int) -> list[Diagnostic]:
    """Run a bench, and return all that its drive reported."""
    running = Run(bench(number))
    for _ in running:
        pass
    return running.drive.history


def healthy(numbers: Iterable[int] = range(BENCHES)) -> None:
    """Run the benches, name each one that reports anything, and count them."""
    found = []
    for number in numbers:
        events = diagnostics(number)
        found.append({event.key for event in events})
        if events:
            print(f"  bench {number}:", ", ".join(f"{e.key} at {e.time:.3f} s" for e in events))
    print(f"healthy benches: {len(found)}")
    show("  that tripped", sum("trip" in keys for keys in found), most=0)
    show("  with any diagnostic", sum(map(bool, found)), most=0)


if __name__ == "__main__":
    healthy(range(int(sys.argv[1]), int(sys.argv[2]) + 1) if sys.argv[1:] else range(BENCHES))
    sys.exit(exit_status())
