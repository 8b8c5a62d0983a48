"""A process in the control loop, under the discovery range LOCALHOST."""

import os
import sys
from pathlib import Path

import pytest
from std_msgs.msg import String

from mrarl_ros.ros.graph import transport

pytestmark = pytest.mark.ros

TALKER = """
import rclpy, time
from std_msgs.msg import String
rclpy.init()
publisher = rclpy.create_node("talker").create_publisher(String, "talk", 1)
while True:
    publisher.publish(String())
    time.sleep(0.05)
"""


def test_it_is_heard_on_loopback_with_no_shared_memory(bench):
    variables = transport.in_the_loop(bench.folder)
    if "ROS_AUTOMATIC_DISCOVERY_RANGE" not in variables:
        pytest.skip("this middleware needs no profile")
    heard = bench.listen("talk", String)
    process = Path(
        f"/proc/{bench.spawn(sys.executable, '-c', TALKER, env=os.environ | variables).pid}"
    )
    bench.until(lambda: heard, 60)
    assert "/dev/shm/fast" not in (process / "maps").read_text()
    files = {str(path.readlink()) for path in (process / "fd").iterdir()}
    rows = [line.split() for line in (process / "net/udp").read_text().splitlines()[1:]]
    bound = {row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in files}
    assert bound == {"0100007F"}  # 127.0.0.1
