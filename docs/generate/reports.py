"""The limits of a green verdict."""

from docs.generate.faults import table
from mrarl_ros.report import verdict
from mrarl_ros.report.text import percent


def verdict_limits() -> str:
    """Return the limits as a table."""
    rows = {
        "Settled torque error": f"{percent(verdict.MAX_TORQUE_ERROR)} of the largest setpoint",
        "Torque delivered": f"Within {percent(verdict.MAX_TORQUE_SCALE_ERROR)} of the setpoint",
        "Torque spike": f"{percent(verdict.MAX_TORQUE_SPIKE)} of the rated torque. The verdict "
        f"names any spike above {percent(verdict.NOTABLE_TORQUE_SPIKE)}.",
        "Peak current": f"{verdict.MAX_PEAK_CURRENT:g} times the rated current",
        "Reactive power error": f"{percent(verdict.MAX_REACTIVE_POWER_ERROR)} of the rated power",
        "Settled speed error": f"{percent(verdict.MAX_SPEED_ERROR)} of the synchronous speed",
        "Overshoot of the speed": f"{percent(verdict.MAX_SPEED_OVERSHOOT)} of its step",
        "Gain error": f"{percent(verdict.MAX_GAIN_ERROR)}, and less than a fixed LQR's",
    }
    return table(("Figure", "Limit"), rows.items())
