"""The latched fault of a phase drive, and the diagnostics of all its faults."""

from __future__ import annotations

import numpy as np

from mrarl_ros.codegen.jit import kernel
from mrarl_ros.codegen.struct import Struct, Vector
from mrarl_ros.dfim.phase_signals import PHASE_MEASUREMENTS
from mrarl_ros.drive.diagnostics import ERROR, WARN, Diagnostic
from mrarl_ros.drive.phases.faults import FAULTS, MISSING_SIGNAL, NO_FAULT, WARNS

HOLD_TIME = 1.0  # s for which a diagnostic stays after its condition, so that a 1 Hz status has it


class FaultLog(Struct):
    """Every vector is in the order of `FAULTS`, and times are the drive's, in s."""

    latched: int  # the first fault since the last reset
    first_latched: int  # the first of the run
    latched_at: float
    first_latched_at: float
    first_raised: Vector  # NaN if it never was
    last_raised: Vector
    active_until: Vector
    detail: Vector

    def __init__(self) -> None:
        """Start with no fault."""
        self.latched = self.first_latched = NO_FAULT
        self.first_raised = self.last_raised = np.full(len(FAULTS), np.nan)
        self.active_until, self.detail = np.full(len(FAULTS), -np.inf), np.zeros(len(FAULTS))


@kernel
def note(log: FaultLog, time: float, fault: int, detail: float) -> None:
    """Raise the diagnostic of a condition that is present now."""
    if log.active_until[fault] < time:
        log.last_raised[fault] = time
    if not log.first_raised[fault] <= time:
        log.first_raised[fault] = time
    log.active_until[fault] = time + HOLD_TIME
    if fault != log.latched:
        log.detail[fault] = detail


@kernel
def latch(log: FaultLog, time: float, fault: int, detail: float) -> None:
    """Raise a diagnostic, and keep it as the cause of the trip if it is the first."""
    note(log, time, fault, detail)
    if log.latched == NO_FAULT:
        log.latched, log.latched_at = fault, time
    if log.first_latched == NO_FAULT:
        log.first_latched, log.first_latched_at = fault, time


def active(log: FaultLog, now: float) -> list[Diagnostic]:
    """Return the diagnostics that are active now, a trip first."""
    faults = [k for k in range(len(FAULTS)) if now <= log.active_until[k] or k == log.latched]
    events = [_event(log, fault, log.last_raised[fault]) for fault in faults]
    return _trip(log, log.latched, log.latched_at) + events


def history(log: FaultLog) -> list[Diagnostic]:
    """Return each diagnostic that was ever raised, with its first time and its latest figure."""
    raised = np.flatnonzero(~np.isnan(log.first_raised)).tolist()
    events = [_event(log, fault, log.first_raised[fault]) for fault in raised]
    return _trip(log, log.first_latched, log.first_latched_at) + events


def _event(log: FaultLog, fault: int, time: float) -> Diagnostic:
    row, detail = FAULTS[fault], log.detail[fault]
    signal = PHASE_MEASUREMENTS[int(detail)] if fault == MISSING_SIGNAL else ""
    text = row.message.format(detail=detail, signal=signal)
    return Diagnostic(float(time), WARN if row.reaction == WARNS else ERROR, row.key, text)


def _trip(log: FaultLog, fault: int, time: float) -> list[Diagnostic]:
    if fault == NO_FAULT:
        return []
    text = f"tripped at {time:.3f} s, until the trip is reset: {_event(log, fault, time).text}"
    return [Diagnostic(float(time), ERROR, "trip", text)]
