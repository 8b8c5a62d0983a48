"""Released modules that have moved. Each old name still imports, and gives the very same module."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType

MOVED = {
    "bags.replay": "logs.replay",
    "bags.review": "logs.review",
    "bags.timeline": "logs.timeline",
    "law.jit": "kernels.jit",
    "law.linalg": "kernels.linalg",
    "law.struct": "kernels.struct",
    "law.continuous_dither": "law.continuous.dither",
    "law.continuous_equations": "law.continuous.equations",
    "law.continuous_solver": "law.continuous.solver",
    "motor.checkpoint": "drive.loop",
    "motor.health": "drive.loop",
    "motor.loop": "drive.loop",
    "motor.loop_step": "drive.loop",
    "motor.plant": "sim.plant",
    "motor.plant_step": "sim.plant_step",
    "motor.simulation": "sim.simulation",
    "motor.comparison": "studies.comparison",
    "motor.continuous_run": "studies.continuous_run",
    "motor.evaluation": "studies.evaluation",
    "motor.history": "studies.history",
    "motor.precompile": "precompile",
}
_NEW_NAMES = {f"{__package__}.{old}": f"{__package__}.{new}" for old, new in MOVED.items()}


class _Forwarder:
    """The finder and loader of the old names."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_NEW_NAMES[module.__name__])

    def get_code(self, name: str) -> CodeType:
        """Serve `python -m`."""
        code = f"import runpy; runpy.run_module({_NEW_NAMES[name]!r}, run_name='__main__')"
        return compile(code, name, "exec")


def install() -> None:
    """Make the old names importable."""
    sys.meta_path.insert(0, _Forwarder())
