"""The estimated saturation curve must be able to carry the rated flux."""

import numpy as np
import pytest

from mrarl_ros import Drive
from mrarl_ros.control.machine import model as m
from mrarl_ros.sim.machines import nonideal_settings


@pytest.mark.parametrize("share", [0.8, 1.0, 1.5, 2.5])
def test_at_the_largest_sag_the_slope_is_least_at_the_rated_flux(share):
    model = Drive(nonideal_settings()["mrarl_controller"]).law.kernel.model
    theta = model.theta.copy()
    theta[m.LM] *= share
    theta[m.SAG] = m.largest_sag(model, theta[m.LM])

    currents = np.linspace(0.0, 3 * model.knee, 601)
    fluxes = np.array([m.inductances(model, theta, complex(i))[0] * i for i in currents])
    slope = np.gradient(fluxes, currents)[np.argmax(fluxes >= model.rating.flux)]
    assert slope / theta[m.LM] == pytest.approx(m.MIN_SLOPE, abs=0.02)
