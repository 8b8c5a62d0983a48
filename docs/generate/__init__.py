"""The parts of the manual that are generated from the code.

A page marks such a part with `<!-- generated: NAME -->` and `<!-- end -->`, each on its own line.
`python -m docs.generate` fills in all of them.
"""

import re
from pathlib import Path

from docs.generate import api, faults, reports

DOCS = Path(__file__).parents[1]
_PARTS = {
    "python api": api.python_api,
    "c header": api.c_header,
    "verdict limits": reports.verdict_limits,
    "phase stages": faults.phase_stages,
    "phase faults": faults.phase_faults,
    "dq states": faults.dq_states,
    "dq faults": faults.dq_faults,
    "dq diagnostics": faults.dq_diagnostics,
}
_MARKED = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def regenerated(page: str) -> str:
    """Return the text of a page, with its generated parts brought up to date."""
    return _MARKED.sub(lambda part: f"{part[1]}{_PARTS[part[2]]()}\n{part[3]}", page)
