"""Every topic of the graph. Names are relative to its namespace, except for `/diagnostics`."""

GROUP_VALUES = "control_msgs/msg/DynamicInterfaceGroupValues"
STRING = "std_msgs/msg/String"

STATES = "dfim/gpio_states"  # the measurements, which ros2_control calls state interfaces
COMMANDS = "dfim/commands"
SAMPLES = "dfim/samples"  # the plugin's measurements and commands, in blocks
TRUTH = "dfim/truth"  # the simulator's true values
PLANT_SETTINGS = "dfim/settings"
ESTIMATE = "mrarl/estimate"
ERRORS = "mrarl/errors"
REFERENCE = "mrarl/reference"
CONTROLLER_STATE = "mrarl/controller_state"
SETTINGS = "mrarl/settings"
FINDINGS = "mrarl/findings"
DIAGNOSTICS = "/diagnostics"

TYPES = {
    STATES: GROUP_VALUES,
    COMMANDS: GROUP_VALUES,
    SAMPLES: "std_msgs/msg/Float64MultiArray",
    TRUTH: GROUP_VALUES,
    PLANT_SETTINGS: STRING,
    ESTIMATE: GROUP_VALUES,
    ERRORS: GROUP_VALUES,
    REFERENCE: "control_msgs/msg/MultiDOFCommand",
    CONTROLLER_STATE: "control_msgs/msg/MultiDOFStateStamped",
    SETTINGS: STRING,
    FINDINGS: STRING,
    DIAGNOSTICS: "diagnostic_msgs/msg/DiagnosticArray",
}
LATCHED = (SETTINGS, PLANT_SETTINGS, FINDINGS)
RECORDING_DEPTH = 10_000  # messages that a recorder may fall behind, on each topic

# Between the plugin and its companion node, relative to the plugin's name. The underscore hides
# them from `ros2 topic list` and `ros2 bag record --all`. Their format may change in any release.
PLUGIN = "mrarl_drive"  # its name in the controller manager
REQUESTS, SNAPSHOTS = "_requests", "_snapshots"
