import re
import runpy
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[1] / "examples" / "cart_pole.py"


def test_the_cart_pole_reaches_its_optimum(capsys):
    example = runpy.run_path(str(EXAMPLE), run_name="__main__")
    errors = [float(e) for e in re.findall(r"gain error (\S+)", capsys.readouterr().out)]
    assert np.linalg.eigvals(example["A_TRUE"]).real.max() > 1
    assert errors[0] > 0.05
    assert errors[-1] < 1e-3
