"""Keep the control loop's messages off Fast DDS's shared memory.

There, any `ros2` command that joins or leaves can stall the loop for over 100 ms.
"""

from __future__ import annotations

import os
from pathlib import Path

from mrarl_ros.ros.toolchain import probe

_TRANSPORTS, _RANGE = "FASTDDS_BUILTIN_TRANSPORTS", "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_USERS_CHOICES = (_TRANSPORTS, *_PROFILES, "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")

# UDP on the loopback interface alone, with no multicast. 32 is the number of participants that
# ROS itself looks for on this host.
_LOOPBACK = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>loopback</transport_id>
      <type>UDPv4</type>
      <maxInitialPeersRange>32</maxInitialPeersRange>
      <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="loopback" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>loopback</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <metatrafficUnicastLocatorList><locator/></metatrafficUnicastLocatorList>
        <initialPeersList>
          <locator><udpv4><address>127.0.0.1</address></udpv4></locator>
        </initialPeersList>
      </builtin>
    </rtps>
  </participant>
</profiles>
"""


def in_the_loop(folder: Path) -> dict[str, str]:
    """Return the variables for a process in the loop. A transport that the user chose is kept.

    With the discovery range LOCALHOST, ROS adds shared memory whatever the other variables say. So
    that range is replaced by a profile, which keeps the process on this host too.
    """
    local = os.environ.get(_RANGE) == "LOCALHOST" and probe.distribution() != "humble"
    if not local or any(map(os.environ.get, _USERS_CHOICES)) or not _uses_fast_dds():
        return {_TRANSPORTS: os.environ.get(_TRANSPORTS, "UDPv4")}
    (profile := folder / "loopback.xml").write_text(_LOOPBACK, "utf-8")
    # Fast DDS 2 reads only the second name, and with Fast DDS 3 that one draws a warning.
    names = _PROFILES[:1] if probe.distribution() in ("kilted", "rolling") else _PROFILES
    return {_TRANSPORTS: "UDPv4", _RANGE: "SYSTEM_DEFAULT"} | dict.fromkeys(names, str(profile))


def _uses_fast_dds() -> bool:
    try:
        import rclpy
    except ImportError:
        return False
    return "fastrtps" in rclpy.get_rmw_implementation_identifier()
