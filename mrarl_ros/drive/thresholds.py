"""The thresholds of the protection, each with its unit and its reason.

The user's own limits are parameters: `current_limit`, `voltage_limit`, `timeout` and `stop_time`.
The plausibility monitor of the current sensors keeps its thresholds in `sensor_thresholds`.

"pu" is per unit: of the rated current, the rated voltage or the rated speed, as peak values.
"""

# Timeout and restart

# Invalid measurements in a row that are bridged by holding the command. One more is a timeout.
MAX_HELD = 10
# Repeats of a stamp that count as duplicates of one message. Further ones are invalid measurements.
MAX_DUPLICATES = 10
# s for which a drive without `enable` keeps its voltage after a timeout. A stalled manager applies
# the newest command when it wakes, and a half ramped-down one would be a step of the voltage.
HOLD_TIME = 1.0
# s, beyond the delay of a command, for which blocked pulses stay blocked. The diodes demagnetise
# the machine within a few ms, and until then the measurements describe no state to start from.
RESTART_DELAY = 0.02
# Times the model's steady-state voltage, above which a flying start does not continue the applied
# voltage. The margin is wide, as the model's Lm and speed may still be the nameplate's.
MAX_START_VOLTAGE = 2

# Ramp-down

# Samples over which the command is averaged for a ramp-down, so that it starts without the noise.
MEAN_SAMPLES = 10
# pu of current. A larger step of the setpoint leaves its forcing voltage in that mean.
SETPOINT_STEP = 0.2
# Samples after such a step until it has settled and has left the mean.
SETTLING_SAMPLES = 2 * MEAN_SAMPLES
# Samples after such a step in which the command forces the current, and must not be held.
FORCING_SAMPLES = 5
# pu of current. A mean command is a safe fallback only while the control error is below this.
FALLBACK_ERROR = 0.5
# s after which the fallback is renewed all the same, as it no longer suits the operating point.
FALLBACK_AGE = 0.1

# Timing

# Intervals in a row that are too short or too long for `sensors` to check the currents. After the
# first figure the fallback voltage is held, and after the second the drive stops.
MAX_UNCHECKED_IN_LOOP, MAX_UNCHECKED = 2, 25
# Over such an interval the control error may grow by this factor, plus this many pu of current. A
# reading beyond that is withheld from the controller until the next one can be checked.
UNCHECKED_GROWTH, UNCHECKED_ERROR = 2, 0.25
# The drive stops if the mean lateness, over this many samples, exceeds this many periods. A real
# manager on an idle host gave 0.11, and one command in five late gives 0.2, which is 10 standard
# deviations below the limit. At 0.4 the current loop can start to oscillate.
LATENESS_SAMPLES, MAX_LATENESS = 500, 0.35
# The same over a short time, for a severe overload. A drive with `enable` then blocks its pulses.
BURST_SAMPLES, MAX_BURST_LATENESS = 100, 0.75
# Above this short-time mean, a control error beyond `RUNAWAY_ERROR` is put down to the timing, and
# trips at once: the loop has begun to oscillate. One command in five late stays below it.
OSCILLATION_LATENESS = 0.3
# pu of current. Self-commissioning departs from the setpoint by up to 1 on purpose, so an error
# below this is never put down to the timing, however low current_limit is.
TEST_CURRENT = 1.5
# Periods that one interval may add to either mean, so that three stalls in a row do not trip.
LATENESS_CAP = 20

# Measured voltages

# Times the larger of voltage_limit and the grid's voltage. No converter reports more.
ABSURD_VOLTAGE = 10.0
# pu of voltage. No grid reaches this, so the reading is a spike or has the wrong scale.
MAX_GRID_VOLTAGE = 1.5
# pu of voltage by which a reading may differ from the expected one before the currents must
# confirm it. Dead time and the sensors' noise stay below this.
VOLTAGE_TOLERANCE = 0.05
# A reading is rejected if the expected voltage leaves less than this share of its residual.
MAX_RESIDUAL_RATIO = 0.5
# pu of voltage. A reading that repeats while the command is this far away is frozen, not rounded.
FROZEN_VOLTAGE = 0.005
# pu of current below which a winding carries none: sensor offsets and noise reach this.
NO_CURRENT = 0.05

# Pulses blocked by the drive itself

# Share of the setpoint below which the currents have collapsed.
COLLAPSED_CURRENT = 0.25
# Share of the command by which the applied voltage differs from it once the bridge has stopped.
NOT_APPLIED = 0.5
# pu of voltage. A smaller command does no harm on a demagnetised machine.
HARMLESS_VOLTAGE = 0.1
# Such samples in a row that trip, if the currents confirm the voltage without having collapsed.
MAX_NOT_APPLIED = 3
# s after a gap in the measurements in which a block is put down to the drive's watchdog, and
# control restarts. At any other time the drive had a reason of its own, and control trips.
WATCHDOG_WINDOW = 0.05

# Measured speed

# pu of speed. No shaft changes its speed by this much in a period, or within a timeout.
SPEED_JUMP = 0.05
# pu of speed by which resistance, leakage and dead time can falsify a slip from the voltages.
SLIP_TOLERANCE = 0.15
# rad/s. A larger reading is no speed.
ABSURD_SPEED = 1e9

# The controller

# Share of current_limit. With a model mismatch or poor timing, a larger control error trips.
RUNAWAY_ERROR = 0.25
# The counter of numerical faults trips at this value. Each fault adds 1, and each good sample
# takes off the second figure, so that a single fault is bridged and a recurring one is not.
MAX_NUMERICAL_FAULTS, NUMERICAL_FAULT_DECAY = 3.0, 0.1
# s of fault-free operation with current, after a trip or a mismatch, before an estimate is saved.
REVALIDATION_TIME = 5.0
# s at the start in which the estimate may touch its bounds without a diagnostic.
CONVERGENCE_TIME = 2.0

# Scale of the signals

# Learned over nameplate inductance on a healthy bench. A nameplate is off by up to 0.8 to 1.25 in
# Lm and 0.6 to 1.7 in leakage, and a converter's gain by 10 %. Both ranges have a margin on that.
LM_RATIO_MIN, LM_RATIO_MAX = 0.68, 1.47
LEAKAGE_RATIO_MIN, LEAKAGE_RATIO_MAX = 0.47, 2.1
# Saturation adds up to this share of magnetising current at rated flux, growing as flux⁶.
MAX_SATURATION = 0.3
# True over commanded voltage, and so true over estimated flux, on a healthy bench.
MAX_CONVERTER_GAIN = 1.1
# pu of flux up to which that curve is followed. No machine is driven further.
MAX_FLUX = 2.0
# pu of flux below which a machine does not saturate, even if its true flux is twice that.
UNSATURATED_FLUX = 0.45
# Standard deviations by which an estimate must lie outside its range.
SCALE_CONFIDENCE = 3.0
# pu of voltage. A grid stays within 10 %; the nearest wrong scales are 0.82 and 1.22.
GRID_RATIO_MIN, GRID_RATIO_MAX = 0.86, 1.15
# s for which any of those must last. It is longer than a dip.
SCALE_TIME = 1.0
# Applied over commanded voltage, where a converter with a gain of ±10 % measures its own output.
APPLIED_RATIO_MIN, APPLIED_RATIO_MAX = 0.75, 1.3
# pu of voltage at which a ratio in that range proves the scale. Any DC link in use gives this much.
CONFIRMING_VOLTAGE = 0.3
# A ratio beyond this, or its inverse, is no scale but a dead sensor or a converter that is off.
LARGEST_SCALE = 4.0
# s between two checks of the estimate, each of which costs about as much as a sample.
SCALE_PERIOD = 0.1
