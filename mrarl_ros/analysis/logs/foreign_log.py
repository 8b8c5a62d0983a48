"""The controller's parameters for a log that has no settings of its own."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from mrarl_ros.analysis.logs.decimation import Decimator, decimation_factor
from mrarl_ros.dfim.rated import has_nameplate
from mrarl_ros.io.log import DriveLog
from mrarl_ros.mrarl.step import is_regular
from mrarl_ros.settings.parameter import Values
from mrarl_ros.settings.tables import CONTROLLER, TABLES

NO_CURRENT_LIMIT = 1e9  # A, for the log of another controller, whose limit is unknown


class Adaptation(NamedTuple):
    """The parameters, what brings the log to their rate, and what the user should know."""

    values: Values
    decimator: Decimator | None = None
    notes: tuple[str, ...] = ()


def adapt(values: Values, log: DriveLog, set_by_user: Collection[str]) -> Adaptation:
    """Return the parameters with the log's own rate, or a fraction of it, and no current limit."""
    if "current_limit" not in set_by_user:
        values = values | {"current_limit": NO_CURRENT_LIMIT}
    if (period := log.period()) is None:
        return Adaptation(values)
    parameter, is_users = TABLES[CONTROLLER]["sample_period"], "sample_period" in set_by_user
    wanted = values["sample_period"] if is_users or has_nameplate(values) else parameter.default
    factor = decimation_factor(period, wanted, log.count)
    h = min(factor * period, parameter.most or period)
    note = (
        f"the log is sampled at {1 / period:.6g} Hz, but sample_period asks for "
        f"{1 / wanted:.6g} Hz: the machine is learned at {1 / h:.6g} Hz, and the gain is "
        "for that rate"
    )
    return Adaptation(
        values | {"sample_period": h},
        Decimator(factor, period) if factor > 1 else None,
        (note,) if is_users and not is_regular(h, wanted) else (),
    )
