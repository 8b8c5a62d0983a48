"""Node tests run real processes over real DDS, on loopback, each in a domain of its own."""

import importlib.util
import itertools
import os

import pytest

from mrarl_ros.motor import precompile

if not all(importlib.util.find_spec(name) for name in ("rclpy", "control_msgs")):
    collect_ignore_glob = ["test_*.py"]

_DOMAINS = itertools.count(os.getpid())


@pytest.fixture(scope="session")
def compiled():
    precompile.fill_cache("controller", "plant", "monitor", "simulation", "replay")


@pytest.fixture
def bench(tmp_path, monkeypatch, compiled):
    from support.bench import Bench

    domain = 1 + next(_DOMAINS) % 100
    monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.delenv("ROS_STATIC_PEERS", raising=False)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    if os.environ.get("ROS_DISTRO") == "humble":
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    bench = Bench(tmp_path, domain)
    yield bench
    bench.close()
