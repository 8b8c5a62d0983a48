"""The state machine of a phase drive: from pulses off to running, and back.

`TRANSITIONS` says how the stage changes. In the stages of `CLOSED_LOOP` the controller runs, and a
block of the pulses only pauses it. In the other stages of a start, a long block leads back to
`CALIBRATING`, and so does a short one that spoils a measurement. What was measured before is kept.
"""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Matrix, Struct

# fmt: off
STAGES = (
    "calibrating",    # pulses off: the sensors' offsets, and waiting until a start is possible
    "testing",        # open loop: the wiring, the encoder and the dead time
    "synchronising",  # on the grid: the open stator's voltage is matched to the grid's
    "connecting",     # the contactor is closing
    "aligning",       # on a stator that was already connected: the encoder's offset
    "measuring",      # the inductance that is still unknown: the leakage on the grid, else Lm
    "identifying",    # the controller runs with no torque, and with a test current
    "running",
    "unloading",      # torque and reactive power are ramped to zero
    "disconnecting",  # the contactor is opening
    "demagnetising",
    "off",            # until a reset
    "tripped",        # the same, after a fault
)
(
    CALIBRATING, TESTING, SYNCHRONISING, CONNECTING, ALIGNING, MEASURING, IDENTIFYING, RUNNING,
    UNLOADING, DISCONNECTING, DEMAGNETISING, OFF, TRIPPED,
) = range(len(STAGES))

EVENTS = (
    "done",         # the stage has done its work
    "connected",    # the same, for a calibration that found the stator on the grid
    "tested",       # the same, for one after which the wiring needs no second test
    "stalled",      # the pulses were blocked for a moment
    "interrupted",  # they were blocked for longer: by a stall, the converter or the DC link
    "start_again",  # the start cannot go on, or the measurements were missing for long
    "stop",         # the user stops the drive, or a fault does that leaves time for it
    "block",        # the user switches off at once
    "trip",
    "reset",
)
(
    DONE, CONNECTED, TESTED, STALLED, INTERRUPTED, START_AGAIN, STOP, BLOCK, TRIP, RESET,
) = range(len(EVENTS))

STAY = -1
STARTING = (TESTING, SYNCHRONISING, CONNECTING, ALIGNING, MEASURING)
STOPPING = (UNLOADING, DISCONNECTING, DEMAGNETISING)
TRANSITIONS = (
    # In stage      on event     on the grid    with two inverters
    (CALIBRATING,   DONE,        TESTING,       TESTING),
    (CALIBRATING,   CONNECTED,   ALIGNING,      STAY),
    (CALIBRATING,   TESTED,      SYNCHRONISING, MEASURING),
    (TESTING,       DONE,        SYNCHRONISING, MEASURING),
    (SYNCHRONISING, DONE,        CONNECTING,    STAY),
    (CONNECTING,    DONE,        MEASURING,     STAY),
    (ALIGNING,      DONE,        MEASURING,     STAY),
    (MEASURING,     DONE,        IDENTIFYING,   IDENTIFYING),
    (IDENTIFYING,   DONE,        RUNNING,       RUNNING),
    (UNLOADING,     DONE,        DISCONNECTING, DEMAGNETISING),
    (DISCONNECTING, DONE,        DEMAGNETISING, STAY),
    (DEMAGNETISING, DONE,        OFF,           OFF),

    (CALIBRATING,   STOP,        OFF,           OFF),
    (TESTING,       STOP,        OFF,           OFF),
    (SYNCHRONISING, STOP,        DEMAGNETISING, STAY),
    (CONNECTING,    STOP,        DISCONNECTING, STAY),
    (ALIGNING,      STOP,        OFF,           STAY),
    (MEASURING,     STOP,        DISCONNECTING, OFF),
    (IDENTIFYING,   STOP,        UNLOADING,     UNLOADING),
    (RUNNING,       STOP,        UNLOADING,     UNLOADING),

    (TESTING,       STALLED,     CALIBRATING,   CALIBRATING),
    (MEASURING,     STALLED,     STAY,          CALIBRATING),
    *((stage,       INTERRUPTED, CALIBRATING,   CALIBRATING) for stage in STARTING),
    *((stage,       START_AGAIN, CALIBRATING,   CALIBRATING) for stage in STARTING),
    *((stage,       START_AGAIN, CALIBRATING,   CALIBRATING) for stage in (IDENTIFYING, RUNNING)),
    *((stage,       INTERRUPTED, OFF,           OFF) for stage in STOPPING),
    *((stage,       START_AGAIN, OFF,           OFF) for stage in STOPPING),
    *((stage,       BLOCK,       OFF,           OFF) for stage in range(OFF)),
    *((stage,       TRIP,        TRIPPED,       TRIPPED) for stage in range(TRIPPED)),
    (OFF,           RESET,       CALIBRATING,   CALIBRATING),
    (TRIPPED,       RESET,       CALIBRATING,   CALIBRATING),
)
CLOSED_LOOP = (IDENTIFYING, RUNNING, UNLOADING)  # with two inverters, DEMAGNETISING too
PULSES_OFF = (CALIBRATING, OFF, TRIPPED)
# fmt: on


class Sequence(Struct):
    """The stage, and the command of the contactor."""

    grid: bool
    next_stage: Matrix  # the column of `TRANSITIONS` for this wiring, by stage and event
    stage: int
    time: float  # s in this stage
    samples: int  # that this stage has run for, with the present one
    breaker: bool
    breaker_time: float  # s since that command last changed
    has_closed: bool  # it has ever been True

    def __init__(self, *, grid: bool) -> None:
        """Start in `CALIBRATING`."""
        self.grid, self.next_stage = grid, np.full((len(STAGES), len(EVENTS)), STAY)
        for stage, event, on_grid, with_inverters in TRANSITIONS:
            self.next_stage[stage, event] = on_grid if grid else with_inverters


@kernel
def handle(sequence: Sequence, event: int) -> bool:
    """Make the transition for an event, and tell whether there was one."""
    stage = int(sequence.next_stage[sequence.stage, event])
    if event == START_AGAIN:
        set_breaker(sequence, False)
    if stage == STAY:
        return False
    out_of_step = sequence.stage == CONNECTING and event == INTERRUPTED
    if stage in (DISCONNECTING, OFF, TRIPPED) or out_of_step:
        set_breaker(sequence, False)
    elif stage == CONNECTING:
        set_breaker(sequence, True)
    sequence.stage, sequence.time, sequence.samples = stage, 0.0, 0
    return True


@kernel
def set_breaker(sequence: Sequence, closed: bool) -> None:
    """Command the contactor."""
    if closed != sequence.breaker:
        sequence.breaker, sequence.breaker_time = closed, 0.0
        sequence.has_closed = True


@kernel
def advance(sequence: Sequence, elapsed: float) -> None:
    """Let time pass."""
    sequence.time += elapsed
    sequence.breaker_time += elapsed


@kernel
def is_closed_loop(sequence: Sequence) -> bool:
    """Tell whether the controller runs in this stage."""
    return sequence.stage in CLOSED_LOOP or (sequence.stage == DEMAGNETISING and not sequence.grid)


@kernel
def is_switching(sequence: Sequence) -> bool:
    """Tell whether the pulses are on in this stage, unless they are blocked."""
    return sequence.stage not in PULSES_OFF
