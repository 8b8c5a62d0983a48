"""The two kinds of drive that the plugin serves, and what each must provide."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from mrarl_ros.codegen.struct import Struct
from mrarl_ros.control import registry
from mrarl_ros.dfim import phase_signals as phase
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.signals import AXES, CURRENTS, ENABLE, HEARTBEAT, SPEED, VOLTAGES
from mrarl_ros.errors import UserError
from mrarl_ros.plugin import dq, phases

TIME = "time"  # an optional state: the drive's own clock at the instant of sampling, in s
PHASE_COMMAND = phase.ROTOR_DUTIES[0]  # a drive that has this command takes duty ratios


@dataclass(frozen=True)
class Contract:
    """The names in the three rows of `cycle.update`."""

    kernel: type[Struct]
    signals: tuple[str, ...]
    references: tuple[str, ...]
    blocked: Mapping[str, float]  # each command, and its value while the pulses are blocked


CONTRACTS = DQ, PHASES = (
    Contract(dq.DqContract, (*dq.SIGNALS, TIME), dq.REFERENCES, dq.BLOCKED),
    Contract(phases.PhaseContract, (*phases.SIGNALS, TIME), phases.REFERENCES, phases.BLOCKED),
)


def contract_of(commands: Collection[str]) -> Contract:
    """Return the contract of a drive that has these command interfaces."""
    return PHASES if PHASE_COMMAND in commands else DQ


def check(values: Values, states: Collection[str], commands: Collection[str]) -> None:
    """Refuse a drive that the controller with these parameters cannot run, in either runtime."""
    if has_nameplate(values) != (contract_of(commands) is PHASES):
        raise UserError(
            f"lacks the command interface {PHASE_COMMAND}; a parameter file with a nameplate is "
            "for a drive that takes duty ratios"
            if has_nameplate(values)
            else "takes duty ratios, so the parameter file needs the machine's nameplate: "
            "start from config/nameplate.yaml"
        )
    needs = _phase_needs(values) if has_nameplate(values) else _dq_needs(values, states, commands)
    for kind, names, reason in needs:
        if missing := [n for n in names if n not in (states if kind == "state" else commands)]:
            raise UserError(f"lacks the {kind} interface {', '.join(missing)}; {reason}")


_Needs = Iterable[tuple[str, Iterable[str], str]]  # the kind of interface, the names, the reason


def _dq_needs(values: Values, states: Collection[str], commands: Collection[str]) -> _Needs:
    stator = values["motor.stator"]
    yield "state", CURRENTS, "the controller needs all four currents"
    yield "command", VOLTAGES[AXES if stator == "grid" else 0 :], f"motor.stator is {stator}"
    if stator == "grid":
        yield "command", [ENABLE], "on the grid, zero volts is no safe state"
        yield "state", VOLTAGES, "on the grid, the stator's voltage must be measured"
    if registry.selected(values).needs_speed:
        yield "state", [SPEED], f"controller: {registry.name_of(values)} needs it"
    if set(VOLTAGES) & set(states):
        yield "state", VOLTAGES, "echo all four voltages, or none"
    if HEARTBEAT in (*states, *commands):
        for kind in ("state", "command"):
            yield kind, [HEARTBEAT], "the heartbeat goes both ways"


def _phase_needs(values: Values) -> _Needs:
    currents = (*phase.STATOR_CURRENTS[:2], *phase.ROTOR_CURRENTS[:2])
    yield "state", currents, "the controller needs two currents of each winding"
    yield "state", [phase.ANGLE], "the controller needs an encoder"
    yield "state", [phase.DC_VOLTAGE], "the duty ratios depend on it"
    yield "command", phase.ROTOR_DUTIES, "the rotor's converter has three phases"
    yield "command", [ENABLE], "nothing else can block the pulses"
    yield (
        "command",
        [HEARTBEAT],
        "frozen duty ratios are a DC voltage, so the drive needs a watchdog",
    )
    reason = f"motor.stator is {values['motor.stator']}"
    if values["motor.stator"] == "grid":
        yield "state", (*phase.STATOR_VOLTAGES, *phase.GRID_VOLTAGES), reason
        yield "command", [phase.BREAKER], reason
    else:
        yield "command", phase.STATOR_DUTIES, reason
