"""The paper's scenarios end where they did in release 9ebd01f, which wrote the file."""

import json
from pathlib import Path

import numpy as np
import pytest

from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import PLANT
from mrarl_ros.sim.run import run

ENDS = json.loads((Path(__file__).parents[1] / "data/paper_scenarios_9ebd01f.json").read_text())


@pytest.mark.parametrize("scenario", ENDS)
def test_a_scenario_gives_the_released_result(scenario):
    settings, end = Settings(), ENDS[scenario]
    settings.add_scenario(scenario)
    settings.set(PLANT, "duration", min(100, settings[PLANT]["duration"]))
    outcome = run(settings)
    assert outcome.plant.rig.k + 1 == end["samples"]
    np.testing.assert_allclose(outcome.plant.rig.x, end["currents"], rtol=0, atol=1e-8)
    learned = list(outcome.drive.parameters.values())[:3]
    np.testing.assert_allclose(learned, end["parameters"], rtol=1e-9)
