"""The law that `identifier` names."""

from __future__ import annotations

from mrarl_ros.motor.interface import Law
from mrarl_ros.settings.parameter import Values


def make(values: Values) -> Law:
    """Return the law for these parameters of `mrarl_controller`."""
    if values["identifier"] == "machine":
        from mrarl_ros.motor.machine import MachineLaw

        return MachineLaw(values)
    from mrarl_ros.motor.paper import PaperLaw

    return PaperLaw(values)
