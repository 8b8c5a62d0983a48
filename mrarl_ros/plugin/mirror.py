"""The companion node's copy of the drive that runs in the plugin, and their two messages.

Both are arrays of 64-bit words. A snapshot is a `SnapshotHeader` and the plugin's image. A request
is `sources.REQUEST_HEADER` and a payload. An image is `sources.IMAGE_HEADER`, the drive's structs,
and the live parameters as text, from which a restarted companion learns them.
"""

from __future__ import annotations

import hashlib
import json
import math
import time
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mrarl_ros.codegen.struct import SLOT, Struct
from mrarl_ros.control import registry
from mrarl_ros.dfim.design import Values
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.dfim.signals import HEARTBEAT, VOLTAGES
from mrarl_ros.drive.drive import Drive
from mrarl_ros.drive.phases.drive import PhaseDrive
from mrarl_ros.errors import UserError
from mrarl_ros.export.image import ImageReader, Words, checksum, image
from mrarl_ros.plugin import contracts, sources
from mrarl_ros.plugin.contracts import CONTRACTS, TIME
from mrarl_ros.plugin.cycle import Cycle
from mrarl_ros.plugin.dq import DqContract
from mrarl_ros.plugin.phases import PhaseContract
from mrarl_ros.plugin.sources import IMAGE_HEADER
from mrarl_ros.settings.tables import CONTROLLER, TABLES

TEXT_WORDS = 256  # for the live parameters; two full weight matrices take less than half
RATE_TOLERANCE = 1e-3  # relative
_COMPANIONS_OWN = ("checkpoint.", "auto", "wait_for")  # parameters that are no part of the image


class SnapshotHeader(NamedTuple):
    """What the plugin says of itself, in the order of `Runner::record_snapshot`."""

    fingerprint: int
    contract: int  # an index into `CONTRACTS`
    state_mask: int  # a bit for the heartbeat, and then one for each name of the contract
    command_mask: int
    rate: int  # Hz
    active: int  # in the manager
    chained: int
    lacks_priority: int
    served: int  # the number of the last request
    accepted: int  # that request
    served_at: int  # ns: the stamp of the sample before it
    report_due: int

    @property
    def states(self) -> list[str]:
        """The drive's state interfaces that belong to its contract."""
        return _selected(CONTRACTS[self.contract].signals, self.state_mask)

    @property
    def commands(self) -> list[str]:
        """The same for its command interfaces."""
        return _selected(CONTRACTS[self.contract].blocked, self.command_mask)


def split(snapshot: Words) -> tuple[SnapshotHeader, Words]:
    """Return a snapshot's header and its image, which is empty until one has been loaded."""
    size = len(SnapshotHeader._fields)
    if len(snapshot) < size or int(snapshot[0]) != sources.fingerprint():
        raise UserError(
            "the plugin in the manager was built from other sources than this node runs. "
            "Build mrarl_ros again with colcon, and restart the manager"
        )
    return SnapshotHeader(*snapshot[:size].tolist()), snapshot[size:]


def check(values: Values, plugin: SnapshotHeader) -> None:
    """Refuse parameters that do not fit the drive or the rate that a plugin has."""
    try:
        contracts.check(values, plugin.states, plugin.commands)
    except UserError as error:
        raise UserError(f"the plugin's drive {error}") from None
    if abs(plugin.rate * values["sample_period"] - 1) > RATE_TOLERANCE:
        raise UserError(
            f"the manager runs the plugin at {plugin.rate} Hz, but sample_period = "
            f"{values['sample_period']:g} s is {1 / values['sample_period']:.6g} Hz"
        )


def drive_for(values: Values) -> Drive | PhaseDrive:
    """Return a new drive of the kind that these parameters describe, with its pulses blocked."""
    drive = PhaseDrive(values) if has_nameplate(values) else Drive(values)
    drive.block()
    return drive


class Mirror:
    """A drive that is never stepped here. It takes its state from the plugin's images.

    Attributes:
        identity: A checksum of the parameters that cannot change while the drive runs.
    """

    def __init__(self, drive: Drive | PhaseDrive, states: Collection[str]) -> None:
        """Take a new drive, for hardware that has these state interfaces."""
        self.drive, values = drive, drive.values
        self._adapter: DqContract | PhaseContract
        if isinstance(drive, PhaseDrive):
            self.contract, self._adapter = contracts.PHASES, PhaseContract(phases=drive.phases)
        else:
            echoed = set(VOLTAGES) <= set(states)
            self.contract, self._adapter = contracts.DQ, DqContract(drive.core, echoed=echoed)
        self.cycle = Cycle(
            period=round(1e9 * values["sample_period"]),
            has_time=TIME in states,
            signals=np.full(len(self.contract.signals), math.nan),
        )
        assert isinstance(drive.law.kernel, Struct)
        self._roots = (self.cycle, self._adapter, drive.law.kernel)
        self._reader = ImageReader(self._roots)
        fixed = json.dumps(_parameters(values, live=False), sort_keys=True)
        self.identity = int(hashlib.sha256(fixed.encode()).hexdigest()[:16], 16)

    def image(self) -> Words:
        """Return the image of the drive as it is now."""
        words, starts = image(self._roots)
        header = [
            *(sources.fingerprint(), self.identity, CONTRACTS.index(self.contract)),
            sources.CONTROLLERS.index(registry.name_of(self.drive.values)),
            *(len(IMAGE_HEADER) + start for start in starts),
        ]
        text = json.dumps(_parameters(self.drive.values, live=True)).encode()
        padded = np.frombuffer(text.ljust(TEXT_WORDS * SLOT), np.uint64)
        return np.concatenate([np.array(header, np.uint64), words, padded])

    def follow(self, words: Words) -> bool:
        """Take the state of an image. Return False if it is of a drive with other parameters."""
        if len(words) == 0 or int(words[IMAGE_HEADER.index("identity")]) != self.identity:
            return False
        self._reader.read(words[len(IMAGE_HEADER) :])
        return True

    def adopt(self, words: Words) -> None:
        """Take the live parameters and the state of an image that an earlier companion loaded."""
        live = json.loads(words[-TEXT_WORDS:].tobytes())
        self.drive.values = self.drive.values | live
        self.drive.law.retune(self.drive.values)
        self.follow(words)

    def measured(self) -> tuple[tuple[float, ...], bool]:
        """Return the last sample as `signals.MEASUREMENTS`, and whether it has the voltages."""
        return self._adapter.as_measurement(self.cycle.signals[:-1])

    # The payloads of requests

    def load(self) -> Words:
        """Return the payload of `cycle.LOAD`."""
        self.cycle.stamp, self.cycle.manager_time = max(self.cycle.stamp, time.time_ns()), -1
        words = self.image()
        if len(words) > sources.MAX_IMAGE_WORDS:
            raise UserError(
                f"reference.times has too many entries for the plugin: the drive's state takes "
                f"{len(words)} numbers, and it holds {sources.MAX_IMAGE_WORDS}"
            )
        return np.concatenate([np.array([checksum(words)], np.uint64), words])

    def change(self, changes: Mapping[str, Any]) -> Words:
        """Change live parameters here, and return the payload of `cycle.PATCH` that does so there.

        It holds only the words that change, so the plugin's estimates and states stay current.
        """
        before = self.image()
        self.drive.change(changes)
        after = self.image()
        changed = np.flatnonzero(before != after)
        return np.column_stack([changed.astype(np.uint64), after[changed]]).ravel()

    def references(self, setpoint: Mapping[str, float]) -> Words:
        """Return the payload of `cycle.SET_REFERENCES`, if `set_reference` takes this setpoint."""
        self.drive.set_reference(**setpoint)
        given = {"flux": 0.0, "reactive_power": 0.0} | dict(setpoint)
        row = [given.get(name, math.nan) for name in self.contract.references]
        return np.array(row, dtype=float).view(np.uint64)


def is_controlling(words: Words) -> bool:
    """Tell whether the drive of an image is between its start and the end of its stop."""
    if len(words) == 0:
        return False
    return bool(words[int(words[IMAGE_HEADER.index("cycle")]) + Cycle.fields["active"].slot])


def _selected(names: Iterable[str], mask: int) -> list[str]:
    return [name for bit, name in enumerate([HEARTBEAT, *names]) if mask >> bit & 1]


def _parameters(values: Values, *, live: bool) -> Values:
    """`automatic` lists the weights that were not given, so it changes with them."""
    names = [name for name in values if not name.startswith(_COMPANIONS_OWN)]
    chosen = [name for name in names if TABLES[CONTROLLER][name].live == live]
    return {name: values[name] for name in chosen + ["automatic"] * live}
