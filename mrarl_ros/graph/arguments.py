"""The graphs, and the launch arguments of each."""

_COMMON = {
    "params_file": "A ROS 2 parameter file, laid over everything else.",
    "namespace": "The namespace of the nodes and their topics.",
    "record": "A new folder for a rosbag2 (MCAP) of the run.",
    "summary": "A JSON file for the summary.",
    "report": "An HTML file for the report.",
    "checkpoint": "A file in which to save what was learned.",
}

ARGUMENTS = {
    "dfim_sim": {
        "scenario": "drift (default), constant, unstable, torque_steps, paper_example_1 or _2.",
        "duration": "Simulated seconds. Default: the scenario's.",
        "mode": "lockstep (default): the plant waits for each command. realtime: it never waits.",
        "speed": "Simulated seconds per second. Default: as fast as possible; 1 in realtime.",
        **_COMMON,
    },
    "dfim_hardware": {
        "hardware_plugin": "The ros2_control plugin. Default: mock_components/GenericSystem.",
        "urdf": "Your own URDF or xacro, in place of config/dfim.urdf.xacro.",
        **_COMMON,
    },
    "dfim_replay": {
        "bag": "The bag to play.",
        "topic": "Its states topic, where it has several.",
        "rate": "Recorded seconds per second (default 1). 0 is as fast as possible.",
        "loop": "true starts again at the end.",
        **_COMMON,
    },
}
