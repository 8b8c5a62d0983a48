"""The per-phase equivalent circuit of an estimate: the T circuit of a machine in star."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from mrarl_ros.dfim.design import Design


def equivalent_circuit(parameters: Mapping[str, Any], design: Design) -> dict[str, Any] | None:
    """Return the circuit for JSON, at the rated frequency, or None if nothing of it is known.

    An element is None if it is undetermined. Inductances that are not among the `parameters`, as
    the controller does not learn them, are those of the design.
    """
    motor, values = design.motor, design.values
    L1, L2, Lm = (parameters.get(name, getattr(motor, name)) for name in ("L1", "L2", "Lm"))
    known = L1 and L2 and Lm and parameters.get("leakage", True)
    henries = {"X1": L1 - Lm if known else None, "X2": L2 - Lm if known else None, "Xm": Lm}
    speed = abs(motor.omega_0)
    ohms = {"R1": parameters.get("R1"), "R2": parameters.get("R2")}
    ohms |= {name: henry and speed * henry for name, henry in henries.items()}
    if not any(ohms[name] for name in ("R1", "R2", *["Xm"] * ("Lm" in parameters))):
        return None
    base = speed * values["motor.rated_flux"] / values["state_scale"] or None
    return {
        "frequency": speed / math.tau,
        "base_impedance": base,
        "ohm": ohms,
        "henry": henries,
        "per_unit": base and {name: ohm and ohm / base for name, ohm in ohms.items()},
        "leakage_factor": 1 - Lm**2 / (L1 * L2) if known else None,
        "given": [] if "Lm" in parameters else list(henries),
    }
