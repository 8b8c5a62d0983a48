"""The state diagrams, and the tables of faults and diagnostics."""

import re
from collections.abc import Iterable, Mapping, Sequence

from mrarl_ros.drive import diagnostics, fault_table
from mrarl_ros.drive import protection as p
from mrarl_ros.drive.phases import faults, sequence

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
Edge = tuple[int, int, int]  # a state, an event, and the state that it leads to
_LEVELS = {diagnostics.WARN: "warning", diagnostics.ERROR: "error"}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table as Markdown."""
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def phase_stages() -> str:
    """Return, for each wiring, a diagram of the usual transitions and a table of the others."""
    parts = []
    drawn = (sequence.DONE, sequence.CONNECTED, sequence.STOP, sequence.RESET)
    for column, title in enumerate(("Stator on the grid", "Two inverters")):
        found = _reachable(sequence.TRANSITIONS, column, sequence.CALIBRATING)
        edges = [edge for edge in found if edge[1] in drawn]
        others: dict[tuple[int, int], list[str]] = {}
        for stage, event, target in sorted(set(found) - set(edges)):
            others.setdefault((event, target), []).append(sequence.STAGES[stage])
        rows = (
            (sequence.EVENTS[event].replace("_", " "), ", ".join(stages), sequence.STAGES[target])
            for (event, target), stages in sorted(others.items())
        )
        labels = dict(enumerate(sequence.STAGES)), dict(enumerate(sequence.EVENTS))
        parts += [f"### {title}", _diagram(edges, *labels, dotted="stop")]
        parts.append(table(("Event", "In the stages", "Leads to"), rows))
    return "\n\n".join(parts)


def phase_faults() -> str:
    """Return the table of `PhaseDrive`'s faults. A figure in a message is shown as an ellipsis."""
    header = ("Diagnostic", "Test and threshold", "Delay", "Reaction", "What to check")
    rows = (
        (f"`{f.key}`: {re.sub('{.*?}', '…', f.message)}", f.test, f.delay, f.reaction, f.check)
        for f in faults.FAULTS
    )
    return table(header, rows)


def dq_states() -> str:
    """Return a state diagram for each column of the table of transitions."""
    parts = []
    modes = {mode: f"{name}<br>({_OUTPUTS[p.MODES[mode][0]]})" for mode, name in _MODES.items()}
    for column, title in enumerate(_DRIVES):
        edges = [e for e in _reachable(p.TRANSITIONS, column, p.STARTING) if e[1] != p.BLOCK]
        parts += [f"### {title}", _diagram(edges, modes, _EVENTS, dotted="trip")]
    return "\n\n".join(parts)


def dq_faults() -> str:
    """Return a table for each group of `Drive`'s faults."""
    header = ("Fault", "Test and threshold", "Delay", "Reaction", "Diagnostic")
    return "\n\n".join(
        f"### {group}\n\n"
        + table(header, ((f.name, f.test, f.delay, f.reaction, f"`{f.key}`") for f in rows))
        for group, rows in fault_table.DQ_FAULTS.items()
    )


def dq_diagnostics() -> str:
    """Return what to check for each of `Drive`'s diagnostics."""
    rows = (
        (f"`{key}`", _LEVELS[kind.level], fault_table.WHAT_TO_CHECK[key])
        for key, kind in sorted(diagnostics.KINDS.items())
    )
    return table(("Key", "Level", "What to check"), rows)


def _reachable(transitions: Sequence[Sequence[int]], column: int, start: int) -> list[Edge]:
    """Return the transitions in one column of a table, from the states that it can reach."""
    edges, reached = [], [start]
    for state in reached:  # which grows
        for source, event, *targets in transitions:
            if source == state and (target := targets[column]) != p.STAY:
                edges.append((state, event, target))
                reached += [target] * (target not in reached)
    return edges


def _diagram(
    edges: Sequence[Edge], states: Mapping[int, str], events: Mapping[int, str], dotted: str
) -> str:
    """Return a Mermaid diagram. The arrows of the event `dotted` are dotted."""
    labels: dict[tuple[int, int], list[str]] = {}
    for source, event, target in edges:
        labels.setdefault((source, target), []).append(events[event])
    lines = [f'  s{k}("{states[k]}")' for k in sorted({k for pair in labels for k in pair})]
    for (source, target), names in labels.items():
        arrow = "-.->" if names == [dotted] else "-->"
        lines.append(f"  s{source} {arrow}|{', '.join(names)}| s{target}")
    return "\n".join(["```mermaid", "flowchart TB", *lines, "```"])
