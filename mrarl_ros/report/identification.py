"""What a replay adds to the result, as text: how the log was read, the circuit, and its test."""

from __future__ import annotations

import math

from mrarl_ros.report.tables import UNDETERMINED, Summary, Table
from mrarl_ros.report.text import UNKNOWN, columns, listing, number, paragraph, percent, seconds

ELEMENTS = {
    "R1": "stator resistance",
    "X1": "stator leakage",
    "Xm": "magnetising",
    "X2": "rotor leakage",
    "R2": "rotor resistance",
}


def as_text(summary: Summary) -> str:
    """Return all of it for a terminal."""
    parts = [paragraph(" ".join(reading(summary)))]
    if rows := circuit_table(summary):
        parts += [columns(rows), paragraph(circuit_remarks(summary))]
    return "\n\n".join(filter(None, [*parts, paragraph(prediction_result(summary))]))


def circuit_table(summary: Summary) -> Table:
    """Return the per-phase equivalent circuit in ohm, henry and per unit."""
    if not (circuit := summary.get("circuit")):
        return []
    table = [[f"Per phase, at {number(circuit['frequency'], 'Hz')}", "ohm", "mH", "pu"]]
    for name, title in ELEMENTS.items():
        ohm, henry = circuit["ohm"][name], circuit["henry"].get(name)
        table.append(
            [
                f"{name}, {title}" + " (given)" * (name in circuit["given"]),
                UNDETERMINED if ohm is None else number(ohm),
                "" if name.startswith("R") else number(henry and 1e3 * henry),
                number(circuit["per_unit"][name]) if circuit["per_unit"] else UNKNOWN,
            ]
        )
    return table if circuit["per_unit"] else [row[:-1] for row in table]


def circuit_remarks(summary: Summary) -> str:
    """Return the conventions and the base of the circuit."""
    circuit = summary["circuit"]
    sentences = ["The circuit is that of a star connection, referred to the stator."]
    if circuit["leakage_factor"] is not None:
        sentences.append(f"Its leakage factor is {number(circuit['leakage_factor'])}.")
        if not circuit["given"]:
            sentences.append("The terminals show only the sum of X1 and X2, not how it is split.")
    if base := circuit["base_impedance"]:
        sentences.append(f"1 pu is {number(base, 'ohm', 4)}.")
    else:
        sentences.append("Per-unit values need a nameplate, or motor.rated_flux.")
    return " ".join(sentences)


def prediction_result(summary: Summary) -> str:
    """Return how well the estimate predicted the end of the log, if it was tested."""
    if not (test := summary.get("prediction")):
        return ""
    start, end = (seconds(round(test[key], 3)) for key in ("from", "to"))
    estimate = "the estimate" if test["held_out"] else f"the estimate as it was at {start}"
    return (
        f"The log from {start} to {end} was not used to learn {estimate}. From the voltages and "
        f"the speed, that estimate predicts the currents there within {percent(test['error'])} rms."
    )


def reading(summary: Summary) -> list[str]:
    """Return a sentence on each thing that was found from the data, to make dq rows of the log."""
    found, sentences = summary.get("alignment") or {}, []
    if "resampled_to" in found:
        sentences.append(f"The log is resampled to {number(found['resampled_to'], 'Hz')}.")
    if "angle" in found:
        offset = math.degrees(found["encoder_offset"]) % 360
        sentences += [
            f"The stator's frequency is {number(found['frequency'], 'Hz', 4)}.",
            f"The angle is {found['angle']}, with an offset of {offset:.1f} electrical degrees.",
        ]
    if windings := found.get("reversed_phase_order"):
        whose = listing([f"the {winding}'s" for winding in windings])
        sentences.append(f"The order of {whose} phases is a, c, b.")
    if found.get("turns_ratio", 1) != 1:
        ratio = number(found["turns_ratio"])
        sentences.append(f"The rotor's values are referred with a turns ratio of {ratio}.")
    if delays := found.get("voltage_delays"):
        stator, rotor = (number(1e3 * delay + 0.0, "ms") for delay in delays)
        sentences.append(
            f"From its row to the middle of its action, the stator's voltage has a delay of "
            f"{stator}, and the rotor's of {rotor}."
        )
    if rheostat := found.get("rheostat"):
        ohms = listing([number(ohm) for ohm in rheostat["resistances"]], "and then")
        times = listing([seconds(round(time, 2)) for time in rheostat["times"]])
        sentences.append(
            f"The rotor's resistance steps at {times}. That is taken as a rheostat of {ohms} ohm, "
            "referred, and R2 is the winding's own."
        )
    return sentences
