"""The excess cost of a gain, against SciPy's Lyapunov solver."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from mrarl_ros.analysis import comparison
from mrarl_ros.analysis.evaluation import Evaluation
from mrarl_ros.dfim.design import Design
from mrarl_ros.numerics.sampling import sampled_problem
from mrarl_ros.settings.layers import Settings
from mrarl_ros.settings.tables import CONTROLLER


def test_excess_cost_agrees_with_scipy():
    settings = Settings()
    settings.add_scenario("drift")
    design = Design(settings[CONTROLLER])
    evaluation = Evaluation(design)
    A, B = (np.tile(M.ravel(), (3, 1)) for M in (design.A, design.B))
    gains = evaluation.optimum(A, B) * [[1.0], [0.5], [-1.0]]
    F, C = sampled_problem(design.A, design.B, design.Q, design.R, design.h)

    def value(gain):
        to_x_and_u = np.vstack([np.eye(4), -gain.reshape(4, 4)])
        return np.trace(solve_discrete_lyapunov((F @ to_x_and_u).T, to_x_and_u.T @ C @ to_x_and_u))

    expected = [0.0, value(gains[1]) / value(gains[0]) - 1, math.inf]
    assert expected[1] > 0.01
    assert comparison.excess_costs(evaluation, A, B, gains) == pytest.approx(expected, abs=1e-9)
