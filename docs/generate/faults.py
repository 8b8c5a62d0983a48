"""The state diagrams, and the tables of faults and diagnostics."""

from collections.abc import Iterable, Sequence

from mrarl_ros.drive import diagnostics, fault_table
from mrarl_ros.drive import protection as p

_MODES = {
    p.STARTING: "Starting",
    p.RUNNING: "Running",
    p.SETTLING: "Settling",
    p.CURRENT_RAMP: "Current ramp",
    p.VOLTAGE_RAMP: "Voltage ramp",
    p.HOLDING: "Holding",
    p.TIMEOUT_RAMP: "Timeout ramp",
    p.TIMED_OUT: "Timed out",
    p.OFF: "Off",
    p.TRIPPED: "Tripped",
}
_EVENTS = {
    p.MEASURED: "measurement",
    p.STOP: "stop",
    p.DONE: "done",
    p.TIMEOUT: "timeout",
    p.DRIVE_BLOCKED: "blocked",
    p.TRIP: "trip",
    p.RESET: "reset",
}
_OUTPUTS = {p.PULSES_OFF: "pulses off", p.CLOSED_LOOP: "closed loop", p.OPEN_LOOP: "open loop"}
_DRIVES = ("Two inverters, with `enable`", "Two inverters, without `enable`", "On the grid")
_LEVELS = {diagnostics.WARN: "warning", diagnostics.ERROR: "error"}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table as Markdown."""
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def dq_states() -> str:
    """Return a state diagram for each column of the table of transitions."""
    return "\n\n".join(f"### {title}\n\n{_diagram(k)}" for k, title in enumerate(_DRIVES))


def dq_faults() -> str:
    """Return a table for each group of `Drive`'s faults."""
    header = ("Fault", "Test and threshold", "Delay", "Reaction", "Diagnostic")
    return "\n\n".join(
        f"### {group}\n\n"
        + table(header, ((f.name, f.test, f.delay, f.reaction, f"`{f.key}`") for f in faults))
        for group, faults in fault_table.DQ_FAULTS.items()
    )


def dq_diagnostics() -> str:
    """Return what to check for each of `Drive`'s diagnostics."""
    rows = (
        (f"`{key}`", _LEVELS[kind.level], fault_table.WHAT_TO_CHECK[key])
        for key, kind in sorted(diagnostics.KINDS.items())
    )
    return table(("Key", "Level", "What to check"), rows)


def _diagram(column: int) -> str:
    """Return the modes that this kind of drive can reach, and their transitions, as Mermaid."""
    events: dict[tuple[int, int], list[str]] = {}
    reached = [p.STARTING]
    for mode in reached:  # which grows
        for source, event, *targets in p.TRANSITIONS:
            if source == mode and event != p.BLOCK and (target := targets[column]) != p.STAY:
                events.setdefault((mode, target), []).append(_EVENTS[event])
                reached += [target] * (target not in reached)
    lines = [f'  m{m}("{_MODES[m]}<br>({_OUTPUTS[p.MODES[m][0]]})")' for m in reached]
    for (source, target), names in events.items():
        arrow = "-.->" if names == [_EVENTS[p.TRIP]] else "-->"
        lines.append(f"  m{source} {arrow}|{', '.join(names)}| m{target}")
    return "\n".join(["```mermaid", "flowchart TB", *lines, "```"])
