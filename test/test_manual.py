"""The manual's generated parts are current, its examples run, and its numbers are the code's."""

import re

import pytest

from docs.generate import DOCS, regenerated
from mrarl_ros.drive import diagnostics, fault_table
from mrarl_ros.settings import from_nameplate

PAGES = {page.name: page.read_text("utf-8") for page in sorted(DOCS.glob("*.md"))}


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "generated:" in text])
def test_generated_parts_are_current(name):
    current = PAGES[name] == regenerated(PAGES[name])
    assert current, "run `python -m docs.generate`"


def test_the_fault_table_has_every_diagnostic_and_every_cause_of_a_trip():
    faults = [fault for group in fault_table.DQ_FAULTS.values() for fault in group]
    assert (
        {fault.key for fault in faults} == set(fault_table.WHAT_TO_CHECK) == set(diagnostics.KINDS)
    )
    assert {fault.cause for fault in faults if fault.cause} == set(diagnostics.TRIP_CAUSES)


def test_the_stated_delay_of_a_filtered_diagnostic_is_the_real_one():
    log, samples = diagnostics.DiagnosticLog(), 0
    while log.active_until[diagnostics.LATE_COMMANDS] < 0:
        diagnostics.update(log, 0.0, diagnostics.LATE_COMMANDS, True, 0.0)
        samples += 1
    (entry,) = [fault for fault in fault_table.DQ_FAULTS["Timing"] if fault.key == "late"]
    assert entry.delay == f"{samples} samples"


def test_the_librarys_examples_print_what_their_last_comment_says(capsys, monkeypatch):
    monkeypatch.chdir(DOCS.parent)
    examples = re.findall(r"```python\n(.*?)```", PAGES["library.md"], re.DOTALL)
    assert examples
    for example in examples:
        exec(example, {})
        assert f"# {capsys.readouterr().out}" == example.splitlines(keepends=True)[-1]


def test_the_worked_example_of_the_conventions_agrees_with_the_code():
    plate = {"voltage": 400, "current": 16, "frequency": 50, "pole_pairs": 2, "rotor_voltage": 190}
    derived = from_nameplate.derived({f"nameplate.{name}": v for name, v in plate.items()})
    printed = dict(
        re.findall(r"^\| `([\w.]+)` \|.* ([\d.]+) \|$", PAGES["conventions.md"], re.MULTILINE)
    )
    resistance = 0.04 * derived["motor.rated_flux"] * derived["motor.omega_0"] / 16 / 2**0.5
    derived |= {"motor.R1": resistance, "motor.R2": resistance}
    assert len(printed) == 8
    for name, value in printed.items():
        assert float(value) == pytest.approx(derived[name], rel=5e-4)
