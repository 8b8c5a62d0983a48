"""The execution time of the commands that need no ROS, start-up included."""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import gym_electric_motor
import numpy as np
from rosbags.highlevel import AnyReader

from benchmarks.figures import show
from benchmarks.timing import MRARL
from mrarl_ros.dfim.records import STATE
from mrarl_ros.io.bags.writer import BagWriter, TopicInfo
from mrarl_ros.io.messages import topics
from mrarl_ros.io.messages.cdr import Packer
from mrarl_ros.settings.tables import PLANT, defaults
from mrarl_ros.sim.plant import Plant


def simulate() -> None:
    """Time the 800 s of Example 2, beside gym-electric-motor's motor with no controller."""
    turns = [(seconds("simulate", "paper_example_2") / 800_001, _gym_step()) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    show("mrarl simulate paper_example_2, per sample", 1e6 * ours, "µs")
    show("gym-electric-motor's DFIM step", 1e6 * theirs, "µs")
    show("theirs / ours", theirs / ours, "times", least=10)
    show("mrarl --help", statistics.median(seconds("--help") for _ in range(5)), "s", most=0.5)


def replay() -> None:
    """Time six minutes at 1 kHz, beside rosbags reading and decoding the same bag."""
    with tempfile.TemporaryDirectory() as folder:
        bag = write_bag(Path(folder, "bag"), 360)
        ratio = statistics.median(seconds("replay", str(bag)) / _decode(bag) for _ in range(3))
    show("mrarl replay / rosbags decoding", ratio, "times", most=4)


def seconds(*arguments: str) -> float:
    """Return how long `mrarl` takes with these arguments."""
    start = time.perf_counter()
    subprocess.run([*MRARL, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def write_bag(folder: Path, duration: int) -> Path:
    """Record the motor under random voltages, for this many seconds at 1 kHz."""
    plant, packer = Plant(defaults(PLANT)), Packer.for_groups(STATE.groups)
    random, topic = np.random.default_rng(0), f"/{topics.STATES}"
    with BagWriter(folder, {topic: TopicInfo(topics.GROUP_VALUES)}) as bag:
        for _ in range(duration):
            for u in 5 * random.standard_normal((1000, 4)):
                bag.write(topic, plant.rig.stamp, packer.pack(plant.rig.stamp, plant.rig.signals))
                plant.receive(plant.rig.stamp, u)
                plant.advance()
    return folder


def _decode(bag: Path) -> float:
    start = time.perf_counter()
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
    return time.perf_counter() - start


def _gym_step(steps: int = 2000) -> float:
    environment = gym_electric_motor.make("Cont-CC-DFIM-v0", visualization=(), constraints=())
    environment.reset(seed=0)
    system, action = environment.unwrapped.physical_system, np.zeros(6)
    start = time.perf_counter()
    for _ in range(steps):
        system.simulate(action)
    return (time.perf_counter() - start) / steps
