"""The thresholds of the current sensors' plausibility monitor, each with its unit and its reason.

Those of the rest of the protection are in `thresholds`. Here u is the applied voltage, û the
voltage that the measured currents need by the model, and u - û the residual.

"pu" is per unit: of the rated current or the rated voltage, as peak values.
"""

# Fault counter (`sensors`). Each suspect reading adds 1.

# The counter trips at this value. One wild reading spoils two intervals, and must not trip.
TRIP_COUNT = 2.5
# Each plausible reading takes this off. It is less than 1, so that an intermittent fault trips.
COUNT_DOWN = 0.25

# Residual that the errors of the model may leave (`sensors`)

# Share of the larger of u and û. A model that is wrong by a factor of three leaves 2/3.
MODEL_TOLERANCE = 0.75
# pu of voltage, for the dead time and other errors that û leaves out.
VOLTAGE_TOLERANCE = 0.08
# Times the largest resistance that is stated, for heating or a poor nameplate.
RESISTANCE_TOLERANCE = 2.0
# Factor on the tolerance while a reading stays near zero against its setpoint, as a dead one would.
TIGHTENING = 0.25

# Large errors of the current (`sensors`)

# An error is large above the smaller of these two, so that it is seen before it does harm. The
# first is a share of current_limit, and the second in pu of current.
LARGE_ERROR_OF_LIMIT, LARGE_ERROR_OF_RATED = 0.3, 2.0
# Share of a large error. After that much missed movement, the command is no safe fallback.
MAYBE_STUCK = 0.1
# Times ΔV/(ω Lσ). A step ΔV of the grid drives up to twice that through each winding, under any
# controller. The factor allows for two windings, and for half the nameplate's leakage Lσ.
DIP_CURRENT = 6.0
# s, the time constant with which that allowance decays, as the stator flux settles.
DIP_MEMORY = 1.0

# Timing (`sensors`)

# s, the time constant of the running means. It is long against the first samples of a fault, and
# short against the adaptation of the model.
MEAN_TIME = 0.04
# s. At a longer period all times in this module stretch with it, so that they keep enough samples.
LONGEST_TIME_STEP = 0.002
# Periods. A shorter or a longer interval gives no usable derivative of the currents.
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.5, 2.5
# Samples after a start on the grid, beyond the delay, in which the pulses may still be off.
GRID_BLANKING = 3

# Errors of healthy sensors (`sensor_errors`). Each has a margin for an Lm above the nameplate's.

# pu of current in each winding, for an offset of 3 % and a drift of 1 %.
OFFSET_TOLERANCE = 0.055
# Share of the current, for gain errors of 2 % between phases and 3 % between windings.
GAIN_TOLERANCE = 0.06
# pu of current, rms, unless noise_std states more. Cheap sensors have 1 %.
NOISE_TOLERANCE = 0.03
# Times the first reading after a start. Offset and noise cannot much exceed that reading.
FIRST_READING_MARGIN = 2.0
# pu of current, the least such bound, as switching may add noise after the first reading.
LEAST_BOUND = 0.005
# pu of current per second at which the bounds rise to the tolerances. No offset drifts so fast.
BOUND_RISE = 0.01

# Measured rms of the healthy residual (`sensor_errors`)

# s, its time constant. A fault must grow faster than that to be seen against it.
RMS_TIME = 1.0
# Intervals that give a first rms. That of n intervals is uncertain, and is raised by this over n.
FEWEST_INTERVALS = 4
# The first intervals count in full. No later one counts for more than the second figure times the
# rms, or a growing fault would raise it.
WARM_UP, LARGEST_SHARE = 10, 2.0
# pu of current, rms, the least noise that is assumed. Readings at rest hide a rounding to 0.5 %.
LEAST_NOISE = 0.0015
# Times the rms, the limit on the whole residual. Gaussian noise passes it once in 1e15 samples.
WHOLE_MARGIN = 6.0
# The same for the part across the leakage. Noise passes it once in 1e7, and it takes three to trip.
LEAKAGE_MARGIN = 4.0

# A reading that stays near zero against its setpoint (`dead_sensors`)

# Share of the setpoint. A smaller reading does not follow it.
NEAR_ZERO = 0.25
# s for which it must stay so at least. A healthy step takes less.
NEAR_ZERO_TIME = 0.02
# pu of current times s, the least integral of the setpoint. A small one must be missed for longer.
LEAST_SHORTFALL = 0.002

# A reading that repeats exactly (`dead_sensors`)

# pu of current. If the smallest step of the readings is larger, it is not one of rounding.
COARSEST_RESOLUTION = 0.04
# s, the time constant with which missed movement is forgotten, so that small errors do not add up.
MISSED_MEMORY = 1.0
# pu of current. A smaller step shows that the readings are not rounded.
FINE_STEP = 1e-5
# pu of current. A current that settles ends with smaller steps.
ABRUPT_STEP = 3e-5
# pu of current. A smaller step is only floating-point error.
ROUND_OFF = 1e-9
# s of changing in every sample, and then of repeating. A healthy reading does not do both in turn.
FROZEN_TIME = 0.05

# Readings that are only noise (`dead_sensors`)

# s, the time constant of the mean squares. It is several times that of the means that they follow.
MEAN_SQUARE_TIME = 0.2
# pu of current, rms. Larger readings are more than noise.
SMALL_CURRENT = 0.25
# Mean square of the readings' steps over that of the readings. It is 2 for white noise.
WHITENESS = 1.2
# pu of voltage, rms. Such a variation of the voltage must show in the currents.
LEAST_EXCITATION = 0.004
# Share of that variation's mean square. A larger residual means that it did not show.
UNEXPLAINED = 0.5
# s for which all that must hold. Self-commissioning builds up its currents sooner.
ONLY_NOISE_TIME = 0.3
