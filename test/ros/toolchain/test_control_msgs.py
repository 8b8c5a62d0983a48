"""The packaged control_msgs must have upstream's type hashes, or ros2_control would not connect."""

import os

import pytest

rclpy = pytest.importorskip("rclpy")
messages = pytest.importorskip("control_msgs.msg")

pytestmark = [pytest.mark.ros, pytest.mark.timeout(60)]

UPSTREAM_HASHES = {
    "InterfaceValue": "74a12144ef6b7af67533195cb30f7f607d3301b66950208a72d280695f3e190c",
    "DynamicInterfaceGroupValues": (
        "0ebef56c55cdde46b4622f7e0a4dbf26fefbf0296205463e955047252b434cbc"
    ),
    "MultiDOFCommand": "033fb0fa1ffc63a872ca73c61a49ded83a22daa5cc3f074cc28949f73359e677",
    "SingleDOFState": "fe8365f86265bddfefbd26698975a818bf024a1c267c8ce577cd366ef06d7163",
    "MultiDOFStateStamped": "08e47e3e734a7d08131b57e14e9f740782f3bf9a1aadabd2a16b54d27e551f0a",
}


@pytest.fixture(scope="module")
def node():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        patch.setenv("ROS_DOMAIN_ID", str(1 + os.getpid() % 100))
        context = rclpy.Context()
        rclpy.init(context=context)
        node = rclpy.create_node("type_hashes", context=context)
    yield node
    node.destroy_node()
    rclpy.shutdown(context=context)


@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="Humble has no type hashes")
@pytest.mark.parametrize("name", UPSTREAM_HASHES)
def test_a_publisher_announces_the_upstream_type_hash(node, name):
    topic = f"/type_hashes_{os.getpid()}/{name}"
    node.create_publisher(getattr(messages, name), topic, 1)

    (announced,) = node.get_publishers_info_by_topic(topic)

    assert str(announced.topic_type_hash) == f"RIHS01_{UPSTREAM_HASHES[name]}"
