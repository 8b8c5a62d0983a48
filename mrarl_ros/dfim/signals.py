"""The names and sizes of a machine's signals. u and v are the d and q axes; 1 is the stator."""

GROUP = "dfim"  # the gpio that carries them

CURRENTS = ("i1u", "i1v", "i2u", "i2v")  # the states, in A
VOLTAGES = ("u1u", "u1v", "u2u", "u2v")  # the inputs, in V
SPEED = "omega_r"  # electrical, in rad/s
ENABLE, HEARTBEAT = "enable", "heartbeat"
MEASUREMENTS = (*CURRENTS, *VOLTAGES, SPEED)  # with the voltages as they were applied
DEMANDS = ("torque", "flux", "reactive_power")

PARAMETERS = ("R1", "R2", SPEED)  # what the paper's controller learns; A is affine in them
MACHINE = (  # what `controller: machine` learns as well
    "L1",  # H; these three at the present flux
    "L2",
    "Lm",
    "leakage",  # H, summed: L1 + L2 - 2 Lm
    "rotor_angle_offset",  # rad: true rotor quantities are the measured ones rotated by this
    "rotor_current_gain",  # measured over true
    "dead_time1",  # V: the magnitude of each inverter's voltage error, which opposes its current
    "dead_time2",
)
LEARNED = (*PARAMETERS, *MACHINE)

N_STATES, N_INPUTS, N_MEASUREMENTS = len(CURRENTS), len(VOLTAGES), len(MEASUREMENTS)
N_SIGNALS = N_STATES + N_INPUTS
N_PARAMETERS, N_LEARNED = len(PARAMETERS), len(LEARNED)
AXES = 2  # of one winding: the stator's come first
