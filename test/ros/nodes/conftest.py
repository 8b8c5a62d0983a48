"""Node tests run real processes over real DDS, on loopback, each in a domain of its own."""

import importlib.util
import itertools
import os

import pytest

from mrarl_ros.codegen import jit

if not all(importlib.util.find_spec(name) for name in ("rclpy", "control_msgs")):
    collect_ignore_glob = ["test_*.py"]

_TURNS = itertools.count(os.getpid())


def next_domain():
    """Take turns through domains 1 to 100, of which each pytest-xdist worker has its own share."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    share = 100 // int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
    return 1 + worker * share + next(_TURNS) % share


@pytest.fixture(scope="session")
def compiled():
    jit.say_if_slow()


@pytest.fixture
def bench(tmp_path, monkeypatch, compiled):
    from support.bench import Bench

    domain = next_domain()
    monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    if os.environ.get("ROS_DISTRO") == "humble":
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    bench = Bench(tmp_path, domain)
    yield bench
    bench.close()
