"""The drive's one state machine: running, stopping, timeouts and trips.

`TRANSITIONS` says how the mode changes, and `MODES` what the drive puts out in each mode. The
pulses are off in the modes whose output is `PULSES_OFF`, and until the controller has given its
first command: see `pulses_enabled`. A drive without the `enable` command gets zero volts instead.

The events come from these places:

    MEASURED              `control.start_if_ready`
    STOP, BLOCK, RESET    the user, through `step`; STOP also from a `TIMING_FAULT`
    DONE                  `_is_done`
    TIMEOUT               `count_missed`
    DRIVE_BLOCKED         `plausibility._check_pulses_blocked`
    TRIP                  `core.trip`, for the faults that are listed below
"""

from __future__ import annotations

import math

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct, Vector
from mrarl_ros.dfim.design import Values
from mrarl_ros.drive import rampdown, thresholds
from mrarl_ros.drive.rampdown import RampDown

# fmt: off
(
    STARTING,      # waits for a valid measurement
    RUNNING,
    SETTLING,      # a stop lets the last step of the setpoint settle
    CURRENT_RAMP,  # a stop on the grid: the controller takes the rotor's current to zero
    VOLTAGE_RAMP,  # a stop between two inverters: the voltage is ramped down in open loop
    HOLDING,       # after a timeout, the mean voltage is held
    TIMEOUT_RAMP,  # and then ramped down
    TIMED_OUT,     # restarts by itself when the measurements return
    OFF,           # until a reset
    TRIPPED,       # the same, after a fault
) = range(10)

(
    MEASURED,       # a plausible measurement has come, and the restart delay is over
    STOP,           # the user stops the drive, or a fault does that leaves time for it
    DONE,           # the mode has lasted its time
    TIMEOUT,        # no valid measurement for `timeout`, or too many invalid ones in a row
    DRIVE_BLOCKED,  # the drive's own watchdog has blocked the pulses
    TRIP,           # a fault; it is latched, and raised again when a stop ends
    BLOCK,          # the user switches off at once
    RESET,
) = EVENTS = range(8)

STAY = -1
TRANSITIONS = (
    # In mode      on event       with `enable`  without       on the grid
    (STARTING,     MEASURED,      RUNNING,       RUNNING,      RUNNING),
    (STARTING,     STOP,          OFF,           OFF,          OFF),
    (STARTING,     TIMEOUT,       TIMED_OUT,     TIMED_OUT,    TIMED_OUT),
    (STARTING,     TRIP,          TRIPPED,       TRIPPED,      TRIPPED),

    (RUNNING,      STOP,          SETTLING,      SETTLING,     CURRENT_RAMP),
    (RUNNING,      TIMEOUT,       TIMED_OUT,     HOLDING,      TIMED_OUT),
    (RUNNING,      DRIVE_BLOCKED, TIMED_OUT,     TIMED_OUT,    TIMED_OUT),
    (RUNNING,      TRIP,          TRIPPED,       VOLTAGE_RAMP, TRIPPED),

    (SETTLING,     DONE,          VOLTAGE_RAMP,  VOLTAGE_RAMP, STAY),
    (SETTLING,     TIMEOUT,       OFF,           STAY,         STAY),
    (SETTLING,     DRIVE_BLOCKED, OFF,           OFF,          STAY),
    (SETTLING,     TRIP,          TRIPPED,       VOLTAGE_RAMP, STAY),

    (CURRENT_RAMP, DONE,          STAY,          STAY,         OFF),
    (CURRENT_RAMP, TIMEOUT,       STAY,          STAY,         OFF),
    (CURRENT_RAMP, DRIVE_BLOCKED, STAY,          STAY,         OFF),
    (CURRENT_RAMP, TRIP,          STAY,          STAY,         TRIPPED),

    (VOLTAGE_RAMP, DONE,          OFF,           OFF,          STAY),
    (VOLTAGE_RAMP, TIMEOUT,       OFF,           STAY,         STAY),
    (VOLTAGE_RAMP, TRIP,          TRIPPED,       STAY,         STAY),

    (HOLDING,      MEASURED,      STAY,          RUNNING,      STAY),
    (HOLDING,      STOP,          STAY,          VOLTAGE_RAMP, STAY),
    (HOLDING,      DONE,          STAY,          TIMEOUT_RAMP, STAY),
    (HOLDING,      DRIVE_BLOCKED, STAY,          TIMED_OUT,    STAY),
    (HOLDING,      TRIP,          STAY,          VOLTAGE_RAMP, STAY),

    (TIMEOUT_RAMP, STOP,          STAY,          VOLTAGE_RAMP, STAY),
    (TIMEOUT_RAMP, DONE,          STAY,          TIMED_OUT,    STAY),
    (TIMEOUT_RAMP, TRIP,          STAY,          VOLTAGE_RAMP, STAY),

    (TIMED_OUT,    MEASURED,      RUNNING,       RUNNING,      RUNNING),
    (TIMED_OUT,    STOP,          OFF,           OFF,          OFF),
    (TIMED_OUT,    TRIP,          TRIPPED,       TRIPPED,      TRIPPED),
    (TIMED_OUT,    RESET,         STARTING,      STARTING,     STARTING),

    (OFF,          TRIP,          TRIPPED,       TRIPPED,      TRIPPED),
    (OFF,          RESET,         STARTING,      STARTING,     STARTING),
    (TRIPPED,      RESET,         STARTING,      STARTING,     STARTING),

    *((mode,       BLOCK,         OFF,           OFF,          OFF) for mode in range(10)),
)

STATES = ("running", "stopping", "off", "tripped")  # what users are told of the mode
PULSES_OFF, CLOSED_LOOP, OPEN_LOOP = range(3)
MODES = {
    #             output       state
    STARTING:     (PULSES_OFF,  "running"),
    RUNNING:      (CLOSED_LOOP, "running"),
    SETTLING:     (CLOSED_LOOP, "stopping"),
    CURRENT_RAMP: (CLOSED_LOOP, "stopping"),
    VOLTAGE_RAMP: (OPEN_LOOP,   "stopping"),
    HOLDING:      (OPEN_LOOP,   "stopping"),
    TIMEOUT_RAMP: (OPEN_LOOP,   "stopping"),
    TIMED_OUT:    (PULSES_OFF,  "off"),
    OFF:          (PULSES_OFF,  "off"),
    TRIPPED:      (PULSES_OFF,  "tripped"),
}

(
    NO_FAULT,            # Detected in   when
    OVER_CURRENT,        # measurement   a winding's current exceeds current_limit
    SENSOR_FAULT,        # plausibility  the currents are implausible for the voltages
    MODEL_MISMATCH,      # control       no model fits, in self-commissioning or with a runaway
    NOT_APPLIED,         # plausibility  the applied voltage is far from the command, or off scale
    GRID_VOLTAGE_FAULT,  # plausibility  the currents keep contradicting the grid's voltage
    SPEED_FAULT,         # plausibility  the speed has jumped for good, and the controller needs it
    NUMERICAL_FAULT,     # control       the controller repeatedly gives no usable command
    TIMING_FAULT,        # measurement   the rate is not held: a STOP, or if dangerous a TRIP
) = range(9)
# fmt: on

_ROUNDING = 1e-9  # relative; a timeout of n periods ends at the n-th, however n h is rounded


class Protection(Struct):
    """The mode, the latched fault, and the counters that raise `TIMEOUT` and `DONE`."""

    h: float
    timeout: float  # s; 0 is none
    current_limit: float
    rated_current: float
    has_enable: bool
    grid: bool
    restart_periods: int  # the length of the restart delay
    next_mode: Matrix  # the column of `TRANSITIONS` for this drive, by mode and event
    outputs: Vector  # these two are `MODES`, by mode
    states: Vector

    mode: int
    periods: int  # spent in this mode
    fault: int  # the first one since the last reset
    tripped_at: float  # s
    missed: int  # periods since the last valid measurement
    invalid: int  # measurements since then
    restart_delay: int  # periods that are left of it
    ramp: RampDown

    def __init__(self, values: Values, *, observing: bool = False) -> None:
        """Start in `STARTING`. A drive that only observes has no pulses to wait for."""
        self.h, self.timeout = values["sample_period"], values["timeout"]
        self.current_limit, self.rated_current = values["current_limit"], values["state_scale"]
        self.has_enable, self.grid = values["hardware.enable"], values["motor.stator"] == "grid"
        delay = math.ceil(thresholds.RESTART_DELAY / self.h) + values["delay_steps"] + 1
        self.restart_periods = 0 if observing else delay
        self.next_mode = np.full((len(MODES), len(EVENTS)), STAY)
        for mode, event, with_enable, without, on_grid in TRANSITIONS:
            off_grid = with_enable if self.has_enable else without
            self.next_mode[mode, event] = on_grid if self.grid else off_grid
        self.outputs = np.array([output for output, _ in MODES.values()])
        self.states = np.array([STATES.index(state) for _, state in MODES.values()])
        self.mode, self.ramp = STARTING, RampDown(values)


# Events


@kernel
def handle(p: Protection, event: int) -> bool:
    """Make the transition for an event, and tell whether there was one.

    A mode with nothing to do, such as the ramp-down of an unmagnetised machine, ends at once.
    """
    if not _transition(p, event):
        return False
    while _is_done(p):
        _transition(p, DONE)
    if p.mode == OFF and tripped(p):
        _transition(p, TRIP)
    return True


@kernel
def trip(p: Protection, fault: int, time: float) -> None:
    """Latch a fault, and end control as fast as this drive safely can."""
    _latch(p, fault, time)
    handle(p, TRIP)


@kernel
def stop_for_fault(p: Protection, fault: int, time: float) -> None:
    """Latch a fault that leaves time for an ordinary stop, and begin that stop."""
    _latch(p, fault, time)
    handle(p, STOP)


@kernel
def reset(p: Protection) -> None:
    """Clear the fault and the counters, and go to `STARTING`, whatever the mode."""
    p.mode, p.periods, p.fault, p.missed, p.invalid = STARTING, 0, NO_FAULT, 0, 0
    rampdown.clear(p.ramp)


@kernel
def count_valid(p: Protection) -> None:
    """Count a period with a valid measurement."""
    p.missed = p.invalid = 0


@kernel
def count_missed(p: Protection, invalid: bool) -> None:
    """Count a period with an invalid measurement, or with none.

    While the timeout lasts the restart delay does not begin: a stalled manager has not yet passed
    on the command that blocks the pulses.
    """
    p.missed, p.invalid = p.missed + 1, p.invalid + invalid
    if measurements_missing(p):
        handle(p, TIMEOUT)
        if p.mode == TIMED_OUT and p.has_enable:
            p.restart_delay = p.restart_periods


@kernel
def advance(p: Protection) -> None:
    """Let one period pass."""
    p.periods, p.ramp.unsettled = p.periods + 1, max(0, p.ramp.unsettled - 1)
    if p.mode != TIMED_OUT or p.missed == 0:
        p.restart_delay = max(0, p.restart_delay - 1)
    if _is_done(p):
        handle(p, DONE)


# Queries


@kernel
def output(p: Protection) -> int:
    """Return `PULSES_OFF`, `CLOSED_LOOP` or `OPEN_LOOP`."""
    return int(p.outputs[p.mode])


@kernel
def pulses_enabled(p: Protection) -> bool:
    """Return `enable`. It waits for the first command, since zero volts is a short circuit."""
    return output(p) != PULSES_OFF and p.ramp.count > 0


@kernel
def tripped(p: Protection) -> bool:
    """Tell whether a fault is latched. The ramp-down may still be under way."""
    return p.fault != NO_FAULT


@kernel
def measurements_missing(p: Protection) -> bool:
    """Tell whether valid measurements have been missing for too long."""
    return p.invalid > thresholds.MAX_HELD or 0.0 < p.timeout <= p.missed * p.h * (1 + _ROUNDING)


@kernel
def timed_out(p: Protection) -> bool:
    """Tell whether a timeout has ended control, until the measurements return."""
    return p.mode in (HOLDING, TIMEOUT_RAMP, TIMED_OUT)


@kernel
def ramp_profile(p: Protection) -> tuple[float, float]:
    """Return the share g of the operating point that is left in this period, and g' in 1/s."""
    if p.mode in (CURRENT_RAMP, VOLTAGE_RAMP, TIMEOUT_RAMP):
        return rampdown.profile(p.ramp, p.periods)
    return (0.0 if output(p) == PULSES_OFF else 1.0), 0.0


@kernel
def _is_done(p: Protection) -> bool:
    """Tell whether the mode has lasted its time."""
    ramp = p.ramp
    ramp_ended = ramp.duration == 0.0 or (p.periods - 0.5) * p.h > ramp.duration
    if p.mode == SETTLING:
        return ramp.unsettled == 0 or ramp.duration == 0.0
    if p.mode == HOLDING:
        return p.periods * p.h > thresholds.HOLD_TIME or not rampdown.is_needed(ramp)
    if p.mode in (VOLTAGE_RAMP, TIMEOUT_RAMP):
        return ramp_ended or not rampdown.is_needed(ramp)
    return p.mode == CURRENT_RAMP and (ramp_ended or ramp.count == 0)


@kernel
def _transition(p: Protection, event: int) -> bool:
    """Look up the next mode, and carry out the actions on entering it."""
    mode, ramp = int(p.next_mode[p.mode, event]), p.ramp
    if mode == STAY:
        return False
    if p.mode == TIMEOUT_RAMP and mode == VOLTAGE_RAMP:  # the same ramp goes on
        p.mode = mode
        return True

    was_switching = output(p) != PULSES_OFF
    p.mode, p.periods = mode, 0
    if mode == SETTLING:
        rampdown.start_from_latest(ramp)
    elif event == TRIP:
        rampdown.start_from(ramp, ramp.fallback)
    elif mode != TIMEOUT_RAMP:
        rampdown.start_from(ramp, ramp.mean)

    ramped_down = event == DONE and ramp.duration > 0.0
    freewheeling = (p.has_enable and not ramped_down) or event == DRIVE_BLOCKED
    if was_switching and output(p) == PULSES_OFF and freewheeling:
        p.restart_delay = p.restart_periods
    return True


@kernel
def _latch(p: Protection, fault: int, time: float) -> None:
    if not tripped(p):
        p.fault, p.tripped_at = fault, time
