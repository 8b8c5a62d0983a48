"""Find out why a log fits no machine like the expected one.

Each likely mistake has a correction: other `--column` options, other parameters, or both. It is
applied to the excerpt, and it is named only if the data then fit.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mrarl_ros.analysis.logs.alignment import TIE_FACTOR, Alignment, LogExcerpt, align
from mrarl_ros.analysis.logs.expectation import Expectation
from mrarl_ros.dfim import nameplate
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.phase_signals import PHASES
from mrarl_ros.dfim.signals import CURRENTS, SPEED, VOLTAGES
from mrarl_ros.io import terminals
from mrarl_ros.io.columns.choices import GROUPS
from mrarl_ros.io.log import Rewiring
from mrarl_ros.settings.from_nameplate import GRID_FREQUENCIES

TIE_MARGIN = 1e-3  # by which residuals may differ beyond `TIE_FACTOR`, and fit equally well
HOPELESS_RESIDUAL = 0.25  # of the stator's equation, which no delay of the voltages will mend
MAX_POLE_PAIRS = 8  # that are tried
UNIT_TOLERANCE = 2.0  # factor between the log's Lm and the file's, once that is converted

_WHOSE = {"": "the", "stator_": "the stator's", "rotor_": "the rotor's"}


@dataclass(frozen=True)
class MismatchCause:
    """A likely mistake, and its correction.

    Attributes:
        rewiring: How to read the log instead.
        parameters: The values to give instead.
        expectation: The fields of the `Expectation` that change with those.
        implied: How the log is read differently with those parameters.
    """

    text: str
    rewiring: Rewiring = field(default_factory=dict)
    parameters: Values = field(default_factory=dict)
    expectation: Mapping[str, Any] = field(default_factory=dict)
    implied: Rewiring = field(default_factory=dict)


@dataclass(frozen=True)
class Diagnosis:
    """Tries the corrections on an excerpt that does not fit.

    Attributes:
        found: What the excerpt showed as it is.
        given: The parameters that the user has set.
        speed_is_in_rpm: Whether the log's speed was converted with the pole pairs.
    """

    excerpt: LogExcerpt
    expected: Expectation
    found: Alignment
    given: Values
    speed_is_in_rpm: bool

    def cause(self) -> MismatchCause | None:
        """Return the likeliest mistake, or None if no correction makes the data fit."""
        for causes in (self._units_and_ratings(), self._wiring(), self._fitted_scales()):
            fits = [(r, cause) for cause in causes if (r := self._residual(cause)) is not None]
            if fits:  # of several that fit equally, take the commonest
                tied = TIE_FACTOR * min(residual for residual, _ in fits) + TIE_MARGIN
                cause = next(cause for residual, cause in fits if residual <= tied)
                return dataclasses.replace(cause, text=f"most likely, {cause.text}")
        if "inductance" in self.found.unmet and "equations" not in self.found.unmet:
            return MismatchCause(
                f"they fit one with Lm near {self.found.guess.Lm:.2g} H, and not "
                f"{self.expected.Lm:.3g} H: give this machine's nameplate with --params-file, or "
                "check the signals' scale"
            )
        return None

    def _residual(self, cause: MismatchCause) -> float | None:
        """Return the residual under a correction, or None if the data still do not fit."""
        excerpt = self.excerpt.rewired({**cause.rewiring, **cause.implied})
        after = align(
            excerpt, dataclasses.replace(self.expected, **cause.expectation), HOPELESS_RESIDUAL
        )
        limit = TIE_FACTOR * self.found.guess.residual + TIE_MARGIN
        return (
            after.guess.residual if after and after.fits and after.guess.residual < limit else None
        )

    def _scaled(self, **factors: float) -> dict[str, tuple[str, float]]:
        """Return the rewiring that scales these signals or groups, where the log has them."""
        return {
            name: (name, factor)
            for key, factor in factors.items()
            for name in GROUPS.get(key, (key,))
            if name in self.excerpt.signals
        }

    def _units_and_ratings(self) -> Iterator[MismatchCause]:
        expected = self.expected
        if expected.flux:
            bases = {"currents": expected.current, "voltages": expected.voltage}
            bases |= {"u_dc": expected.voltage}
            text = "the log is in per unit of the rated peak values"
            yield MismatchCause(text, self._scaled(**bases, omega_r=abs(expected.frequency)))
            yield MismatchCause(f"{text}, but for the speed", self._scaled(**bases))
        for (kind, unit), (prefix, whose) in itertools.product(
            (("currents", "A"), ("voltages", "V")), _WHOSE.items()
        ):
            for text, factor in (
                ("have the wrong sign", -1.0),
                (f"are in m{unit}, not {unit}", 1e-3),
                (f"are in k{unit}, not {unit}", 1e3),
            ):
                if rewiring := self._scaled(**{prefix + kind: factor}):
                    yield MismatchCause(f"{whose} {kind} {text}", rewiring)
        for text, factor in (("are in percent", 0.01), ("run from -1 to 1", 0.5)):
            if rewiring := self._scaled(duties=factor):
                yield MismatchCause(f"the duty ratios {text}", rewiring)
        yield from self._frequencies()
        yield from self._speeds()
        yield from self._file_units()
        yield from self._turns_ratio()

    def _frequencies(self) -> Iterator[MismatchCause]:
        expected, framing = self.expected, self.found.framing
        measured = (
            [float(f"{framing.supply.speed / math.tau:.3g}")] if framing else GRID_FREQUENCIES
        )
        for hertz in measured:
            speed = math.copysign(math.tau * hertz, expected.frequency)
            name = "nameplate.frequency" if expected.nameplate else "motor.omega_0"
            yield MismatchCause(
                f"the log was taken at a frequency of {hertz:g} Hz, and {name} is for "
                f"{abs(expected.frequency) / math.tau:.3g} Hz",
                parameters={name: hertz if expected.nameplate else speed},
                expectation={"frequency": speed},
            )

    def _speeds(self) -> Iterator[MismatchCause]:
        """Yield the errors of the speed, with the given pole pairs first and then with others."""
        given, rpm = self.expected.pole_pairs, math.pi / 30
        name = f"{'nameplate' if self.expected.nameplate else 'motor'}.pole_pairs"
        has_speed = SPEED in self.excerpt.signals and not self.excerpt.has_phases
        if has_speed:
            yield MismatchCause("the speed has the wrong sign", self._scaled(omega_r=-1.0))
        for count in dict.fromkeys([given, *range(1, MAX_POLE_PAIRS + 1)]):
            wrong = [f"the machine has {count} pole pairs, and {name} is {given}"] * (
                count != given
            )
            parameters, changes = {name: count} if wrong else {}, {"pole_pairs": count}
            if wrong and (self.speed_is_in_rpm or self.excerpt.has_phases):
                implied = self._scaled(omega_r=count / given if self.speed_is_in_rpm else 1.0)
                yield MismatchCause(wrong[0], {}, parameters, changes, implied)
            elif has_speed and not self.speed_is_in_rpm:
                for text, factor in (
                    ("the speed is mechanical, and must be electrical", count),
                    ("the speed is in rpm, and must be in electrical rad/s", count * rpm),
                    (f"the speed was converted with {given}", count / given),
                ):
                    rewiring = self._scaled(omega_r=factor)
                    yield MismatchCause("; ".join([*wrong, text]), rewiring, parameters, changes)

    def _file_units(self) -> Iterator[MismatchCause]:
        """Yield the unit of the file's inductances that brings them nearest to the log's."""
        expected, Lm = self.expected, self.found.guess.Lm
        if "motor.Lm" not in self.given or not Lm > 0:
            return
        impedance = expected.voltage / expected.current
        unit = nameplate.likely_unit(expected.Lm, Lm, abs(expected.frequency), impedance)
        if 1 / UNIT_TOLERANCE < expected.Lm * unit.to_henry / Lm < UNIT_TOLERANCE:
            factors = {f"motor.{name}": unit.to_henry for name in ("L1", "L2", "Lm")}
            factors |= {f"motor.{name}": unit.to_ohm for name in ("R1", "R2") if unit.to_ohm != 1}
            yield MismatchCause(
                f"motor.L1, motor.L2 and motor.Lm are {unit.conversion}",
                parameters={n: self.given[n] * k for n, k in factors.items() if n in self.given},
                expectation={"Lm": expected.Lm * unit.to_henry, "R1": expected.R1 * unit.to_ohm},
            )

    def _turns_ratio(self) -> Iterator[MismatchCause]:
        ratio, plate = float(f"{self.found.guess.turns_ratio:.4g}"), self.expected.nameplate
        if plate:
            voltage = float(f"{plate.rotor_voltage * plate.turns_ratio / ratio:.3g}")
            yield MismatchCause(
                f"the rotor's values have a turns ratio of {ratio:.3g}, and "
                f"nameplate.rotor_voltage = {plate.rotor_voltage:g} V gives "
                f"{plate.turns_ratio:.3g}",
                parameters={"nameplate.rotor_voltage": voltage},
                expectation={"turns_ratio": ratio},
            )
        else:
            rotor_duties = dict.fromkeys(terminals.members("d_r"), ratio)
            yield MismatchCause(
                "the rotor's values are not referred to the stator: they have a turns ratio of "
                f"{ratio:.3g}. With a nameplate, which has nameplate.rotor_voltage, they are "
                "referred for you",
                self._scaled(rotor_currents=1 / ratio, rotor_voltages=ratio, **rotor_duties),
            )

    def _wiring(self) -> Iterator[MismatchCause]:
        signals = self.excerpt.signals
        for name in signals:
            if name[0] in "iu" and name != "u_dc":
                yield MismatchCause(f"{name} has the wrong sign", {name: (name, -1.0)})
        if not self.excerpt.has_phases:
            yield from self._axes()
            return
        for group, parts in terminals.PARTS.items():
            pairs = zip(terminals.LINES, PHASES, strict=True)
            lines = {
                group + a: (group + b, 1.0) for a, b in pairs if a in parts and group + b in signals
            }
            if lines:
                logged = ", ".join(source for source, _ in lines.values())
                yield MismatchCause(f"{logged} are line-to-line voltages", lines)
            names = [name for name in terminals.members(group) if name in signals]
            for order in itertools.islice(itertools.permutations(names), 1, None):
                moved = [a for a, b in zip(names, order, strict=True) if a != b]
                text = f"{', '.join(moved[:-1])} and {moved[-1]} are in the wrong order"
                yield MismatchCause(text, _reordered(names, order))

    def _axes(self) -> Iterator[MismatchCause]:
        for kind, (d1, q1, d2, q2) in (("currents", CURRENTS), ("voltages", VOLTAGES)):
            for text, order in (
                (f"the {kind} have d and q swapped", (q1, d1, q2, d2)),
                (f"the stator's {kind} have d and q swapped", (q1, d1, d2, q2)),
                (f"the rotor's {kind} have d and q swapped", (d1, q1, q2, d2)),
                (f"the stator's and the rotor's {kind} are swapped", (d2, q2, d1, q1)),
            ):
                yield MismatchCause(text, _reordered((d1, q1, d2, q2), order))
        rotor = self._scaled(rotor_currents=-1.0, rotor_voltages=-1.0)
        yield MismatchCause("the rotor's angle is 180° off", rotor)
        q_axes = self._scaled(**dict.fromkeys((*CURRENTS[1::2], *VOLTAGES[1::2]), -1.0))
        yield MismatchCause("the q axis lags the d axis, and must lead it", q_axes)

    def _fitted_scales(self) -> Iterator[MismatchCause]:
        """Yield a scale of the rotor's currents or voltages, as from a probe's wrong setting."""
        if (factor := float(f"{abs(self.found.guess.voltage_gain):.3g}")) > 0:
            for kind in ("voltages", "currents"):
                if rewiring := self._scaled(**{f"rotor_{kind}": factor}):
                    text = f"the rotor's {kind} read {1 / factor:.3g} times the true ones"
                    yield MismatchCause(text, rewiring)


def _reordered(names: Sequence[str], order: Sequence[str]) -> Rewiring:
    return {
        name: (source, 1.0) for name, source in zip(names, order, strict=True) if name != source
    }
