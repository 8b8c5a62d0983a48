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
        "scenario": "drift (default), constant, unstable, torque_steps, rough_drive, grid_tied, "
        "paper_example_1 or _2.",
        "own_machine": "true simulates the machine of params_file, in place of the paper's.",
        "duration": "Simulated seconds. Default: the scenario's.",
        "mode": "lockstep (default): the plant waits for each command. realtime: it never waits.",
        "speed": "Simulated seconds per second. Default: as fast as possible; 1 in realtime.",
        **_COMMON,
    },
    "dfim_hardware": {
        "hardware_plugin": "The ros2_control plugin. Default: the URDF's, which in ours is a mock.",
        "urdf": "Your own URDF or xacro, in place of config/dfim.urdf.xacro.",
        "runtime": "node: the controller answers over DDS. plugin: it runs inside the manager.",
        **_COMMON,
        "params_file": "A ROS 2 parameter file. Default: config/dfim_default.yaml.",
    },
    "dfim_replay": {
        "bag": "The bag to play.",
        "topic": "Its states topic, where it has several.",
        "rate": "Recorded seconds per second (default 1). 0 is as fast as possible.",
        "loop": "true starts again at the end.",
        **_COMMON,
    },
}

# What holds where neither the argument nor a parameter file says otherwise, as it is shown.
DEFAULTS = {
    "namespace": "'/'",
    "scenario": "'drift'",
    "own_machine": "'false'",
    "duration": "the scenario's",
    "mode": "'lockstep'",
    "speed": "'0'",
    "hardware_plugin": "the URDF's own, or else 'mock_components/GenericSystem'",
    "urdf": "'config/dfim.urdf.xacro'",
    "runtime": "'plugin' if params_file has a nameplate, or else 'node'",
    "topic": "the bag's only one",
    "rate": "'1'",
    "loop": "'false'",
}
