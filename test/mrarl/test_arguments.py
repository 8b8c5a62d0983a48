"""The controller refuses bad arguments by name."""

import numpy as np
import pytest

from mrarl_ros import Controller

GOOD = {
    "A_nominal": [[0, 1], [2, 0]],
    "B": [[0], [1]],
    "Q": np.eye(2),
    "R": [[1]],
    "sample_period": 0.01,
    "state_scale": 1,
    "dither_amplitude": 1,
    "radius": 1,
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A_nominal": [[0, 1]]}, "A_nominal must be square"),
        ({"A_nominal": [[0, 1], [np.nan, 0]]}, "A_nominal must be finite"),
        ({"B": [0, 1]}, r"B must have shape \(2, any\), not \(2,\)"),
        ({"Q": np.eye(3)}, r"Q must have shape \(2, 2\)"),
        ({"Q": [[1, 0.1], [0, 1]]}, "Q must be symmetric"),
        ({"Q": 1e-12 * np.array([[1, 0.1], [0, 1]])}, "Q must be symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive semidefinite"),
        ({"R": [[0]]}, "R must be positive definite"),
        ({"A_nominal": np.eye(2)}, "cannot be stabilised"),
        ({"A_nominal": [[0, 1], [0, 0]], "Q": np.zeros((2, 2))}, "cannot be stabilised"),
        ({"sample_period": 0}, "sample_period"),
        ({"state_scale": -1}, "state_scale"),
        ({"dither_amplitude": np.inf}, "dither_amplitude"),
        ({"noise_std": "1"}, "noise_std"),
        ({"delay_steps": 0.5}, "delay_steps"),
        ({"input_limit": 0}, "input_limit"),
        ({"identifier": "newton"}, "identifier"),
        ({"radius": None}, "radius, or as basis and bounds"),
        ({"basis": np.ones((1, 2, 2)), "bounds": [1]}, "radius, or as basis and bounds"),
        ({"radius": None, "basis": np.ones((1, 2, 2)), "bounds": [1, 1]}, "bounds must have shape"),
        ({"radius": None, "basis": np.ones((1, 2, 2)), "bounds": [-1]}, "bounds must be zero"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        Controller(**GOOD | change)


def test_rounding_in_a_weight_is_no_asymmetry():
    exact, rounded = (Controller(**GOOD | {"Q": [[1e9, 1 + d], [1, 1e9]]}) for d in (0, 1e-6))
    np.testing.assert_allclose(rounded.gain, exact.gain)


@pytest.mark.parametrize("input_limit", [None, np.tanh])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, 2, 3]}, "x must have shape"),
        ({"x": [1, np.nan]}, "x must be finite"),
        ({"x": [1, 2], "applied": [1, 2]}, "applied must have shape"),
        ({"x": [1, 2], "reference": [np.inf, 0]}, "reference must be finite"),
    ],
)
def test_a_refused_step_changes_nothing(arguments, message, input_limit):
    controller, twin = (Controller(**GOOD, input_limit=input_limit) for _ in range(2))
    controller.step([1, 0]), twin.step([1, 0])
    with pytest.raises(ValueError, match=message):
        controller.step(**arguments)
    np.testing.assert_array_equal(controller.step([1, 1]), twin.step([1, 1]))
