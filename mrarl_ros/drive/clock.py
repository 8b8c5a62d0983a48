"""The drive's time, which is taken from the stamps of the measurements.

A jump of the stamps is added to the drive's time only once the stamps that follow confirm
it, so one stray stamp, ahead or behind, leaves the schedule where it was.
"""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector

MAX_INTERVAL = 10  # periods; a longer interval is a jump of the stamps, or a gap in the data
CONFIRMING_SAMPLES = 5  # measurements in a row without a jump, after which a jump counts
RATE_WINDOW = 64  # intervals from which the rate of the measurements is found


class SampleClock(Struct):
    """The last valid stamp, and the seconds that valid measurements have covered."""

    h: float
    stamp: int  # ns; -1 before the first
    time: float  # s
    elapsed: float  # s since the previous stamp; negative if time went back
    unconfirmed: float  # s of jumps that are not yet confirmed
    since_jump: int  # measurements
    intervals: Vector  # s, a ring buffer
    count: int  # of intervals
    repeats: int  # of the last stamp
    generated_stamp: int  # ns; it is counted up for a caller that has no stamps
    skipped_periods: int  # that such a caller has reported since

    def __init__(self, h: float) -> None:
        """Start before the first measurement."""
        self.h, self.stamp, self.intervals = h, -1, np.zeros(RATE_WINDOW)

    def period(self) -> float | None:
        """Return the median of the latest intervals, once there are enough."""
        return float(np.median(self.intervals)) if self.count >= RATE_WINDOW else None


@kernel
def advance(clock: SampleClock, stamp: int) -> None:
    """Advance the time to a new stamp."""
    clock.elapsed = elapsed = (stamp - clock.stamp) / 1e9 if clock.stamp >= 0 else 0.0
    clock.stamp = stamp
    if elapsed > 0.0:
        clock.intervals[clock.count % RATE_WINDOW] = elapsed
        clock.count += 1
    if 0.0 <= elapsed <= MAX_INTERVAL * clock.h:
        clock.time += elapsed
        clock.since_jump += 1
    else:
        clock.time += clock.h
        clock.unconfirmed, clock.since_jump = clock.unconfirmed + elapsed - clock.h, 0
    if clock.since_jump == CONFIRMING_SAMPLES:
        clock.time, clock.unconfirmed = clock.time + max(0.0, clock.unconfirmed), 0.0
