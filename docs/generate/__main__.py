"""Run `python -m docs.generate` from the project's root, to bring the manual up to date."""

from docs.generate import DOCS, regenerated
from mrarl_ros.settings.__main__ import page as parameter_page

for path in sorted(DOCS.glob("*.md")):
    old = path.read_text("utf-8")
    new = parameter_page() if path.name == "parameters.md" else regenerated(old)
    if new != old:
        path.write_text(new, "utf-8")
        print(f"Updated docs/{path.name}")
