"""The thresholds of a phase drive's protection, each with its unit and its reason.

"pu" is per unit of the nameplate, as peak values, with the rotor referred to the stator. The test
signals and gains of the start are with the code of each stage.
"""

# Timing

# s, and periods: the default of `converter.watchdog` is the longer of the two. Frozen duty ratios
# are a direct voltage, which drives about 0.06 pu through an inverter-fed stator in 0.5 ms.
WATCHDOG, WATCHDOG_PERIODS = 5e-4, 2.5
# Periods, the least `converter.watchdog`.
MIN_WATCHDOG_PERIODS = 1.5
# Periods. A measurement that follows the last one sooner is part of a burst, and is skipped.
SHORTEST_INTERVAL = 0.5
# s. After a shorter block of the pulses, synchronising and connecting go on where they were.
SHORT_BLOCK = 0.01
# s. A shorter `fault` of the converter is put down to its watchdog, after a late command.
CONVERTER_FAULT_TIME = 0.002
# s of silence after which the drive opens the contactor by itself, and the controller's margin.
CONTACTOR_TIMEOUT, CONTACTOR_MARGIN = 0.1, 0.02
# The drive stops if the mean interval, over this many s, is off the period by more than this share.
# A host with real-time priority loses under 2 % of its cycles, and one without it a third.
RATE_TIME, MAX_RATE_ERROR = 0.5, 0.15
# s that one stall adds to that mean at most, so that a few stalls in a row do not stop the drive.
LONGEST_COUNTED_STALL = 0.005

# Current sensors

# pu of current. No healthy sensor reads more while the pulses are off.
MAX_OFFSET = 0.1
# pu of current, plus this share of the current, that three phases may add up to.
MAX_SUM, MAX_SUM_SHARE = 0.1, 0.08
# Samples in a row with a reading that is replaced or withheld. One more is a fault.
MAX_BRIDGED = 3
# pu of current. The tests of the start need under a third of it, so more means wrong wiring.
START_CURRENT = 1.0
# A winding has lost a phase if its current's mean distance from the setpoint, over this many s,
# exceeds this many pu plus this share of the setpoint.
TRACKING_TIME, MAX_TRACKING_ERROR, MAX_TRACKING_SHARE = 0.1, 0.1, 0.25
# On the grid, a stator phase is lost if it stays within the first of these pu of zero for this many
# rated cycles, in which the other two carry the second on average.
OPEN_PHASE_CURRENT, OTHER_PHASES_CURRENT, OPEN_PHASE_CYCLES = 0.025, 0.1, 0.6

# Tests of the start

# rad by which a test current may lag its voltage. The dead time acts as a large resistance.
MIN_LAG, MAX_LAG = 0.1, 1.8
# Negative over positive sequence of a test signal. An open phase gives 1.
MAX_TEST_UNBALANCE = 0.35
# Share of a response's power that must be at the frequency that the encoder predicts.
MIN_COHERENCE = 0.8
# By this much the ratio of the two windings' test currents may differ from -1.
MAX_RATIO_ERROR = 0.3
# Measured Lm / L2, with a nameplate that is about right.
MIN_COUPLING, MAX_COUPLING = 0.72, 1.3
# pu of voltage within which the open stator must match the grid for this many s.
MAX_MISMATCH, MATCHED_TIME = 0.012, 0.08
# s with no stall after which synchronising has failed. It usually takes 0.3.
SYNCHRONISING_TIME = 2.0
# pu, of a measured leakage. Above the second, the stator is open.
MIN_LEAKAGE, MAX_LEAKAGE = 0.02, 0.9

# Encoder

# Electrical rad by which a reading may differ from the prediction, besides the stamps' jitter.
MAX_ANGLE_JUMP = 0.15
# Electrical rad/s² that the shaft may do unseen, which widens that after a stall.
MAX_ACCELERATION = 2000.0
# Electrical rad by which the currents may show the encoder's offset to have moved, as a mean over
# this many s. The start finds the offset within 0.03.
MAX_MISALIGNMENT, ALIGNMENT_TIME = 0.1, 0.02
# Electrical rad. If the currents turn implausible, a larger error of either kind names the encoder.
SUSPECT_ANGLE = 0.025
# pu of voltage that the rotor's current must induce in the stator for its angle to show.
MIN_INDUCED_VOLTAGE = 0.3
# pu of speed: the default of `mechanics.max_speed`.
MAX_SPEED = 2.0

# Grid and contactor

# pu of voltage, of the positive sequence. Outside this range the start waits.
MIN_START_VOLTAGE, MAX_START_VOLTAGE = 0.85, 1.15
# Outside this range for this many s, a connected machine trips. Shorter dips are ridden through.
MIN_GRID_VOLTAGE, MAX_GRID_VOLTAGE, GRID_FAULT_TIME = 0.5, 1.3, 0.2
# pu of voltage, and s. A stator that has lost the grid drives its own voltage above this.
MAX_STATOR_VOLTAGE, OVERVOLTAGE_TIME = 1.4, 0.002
# Negative over positive sequence. A grid has under 0.03, and one with a phase missing 0.5.
MAX_UNBALANCE = 0.2
# pu of frequency by which the grid may be off the rated one.
MAX_FREQUENCY_ERROR = 0.06
# pu of voltage above which the stator is live. Remanence gives a few percent.
LIVE_VOLTAGE = 0.3
# pu of voltage by which the two sides of a closed contactor may differ, and for how many s.
MAX_CONTACTOR_VOLTAGE, CONTACTOR_FAULT_TIME = 0.12, 0.005
# s within which the contactor must have closed or opened. Large ones take 0.2.
CONTACTOR_TIME = 0.6
# s for which the auxiliary contact of a closed contactor may bounce.
BOUNCE_TIME = 0.05
# s for which the start waits before it says why. The grid's PLL has locked by then.
WAITING_TIME = 0.4

# DC link

# Shares of its voltage at the start: the defaults of `converter.min_dc_voltage` and `max_...`.
MIN_DC_SHARE, MAX_DC_SHARE = 0.5, 1.3
# Share above the minimum at which the pulses are released again.
DC_HYSTERESIS = 0.1
# Share of the rotor's rated voltage, as a peak value. A lower DC link is not charged.
UNCHARGED_DC = 0.05
# Shares of the DC link per s. A faster change of the reading is a spike, and is followed no faster.
DC_SLEW_RATE = 100.0
# The open rotor's voltage over the most that the DC link gives. Above the first figure the start
# waits. Above the second for this many s, the diodes would charge the link, and the drive trips.
MAX_START_SLIP_VOLTAGE, MAX_SLIP_VOLTAGE, SLIP_TIME = 0.85, 1.0, 0.005

# Warnings of the controller

# s over which a condition such as the voltage limit is averaged. A step at that limit is shorter.
WARNING_TIME = 0.1
