"""A variable step or a high rate, brought to an even grid."""

import numpy as np
import pytest

from mrarl_ros.analysis.logs.resampling import has_variable_step, resampled
from mrarl_ros.io.log import Block

RNG = np.random.default_rng(0)
EVEN = np.arange(3000) * 1e6


def rows(times, columns, size):
    whole = Block(np.rint(times * 1e9).astype(np.int64), np.column_stack(columns))
    blocks = (whole.part(slice(start, start + size)) for start in range(0, len(times), size))
    found = resampled(blocks, ["i_sa", "u_sa"], 2e-4, 2e-3)
    stamps, signals = map(np.concatenate, zip(*found, strict=True))
    return stamps / 1e9, *signals.T


@pytest.mark.parametrize("size", [10**6, 7])
def test_the_equation_of_a_switched_inductor_still_holds(size):
    edges = np.r_[0, np.cumsum(RNG.uniform(1e-5, 3e-4, 400))].round(9)
    levels = 300.0 * (-1) ** np.arange(400)
    current = np.r_[0, np.cumsum(levels * np.diff(edges))] / 0.01
    twice = np.repeat(edges, 2)[1:-1], [np.repeat(current, 2)[1:-1], np.repeat(levels, 2)]
    times, i, u = rows(*twice, size)
    assert np.diff(times) == pytest.approx(2e-4)
    assert len(times) > edges[-1] / 2e-4 - 4
    assert 0.01 * np.diff(i) / 2e-4 == pytest.approx(u[1:], abs=1e-6)


def test_a_long_step_stays_a_gap():
    times = np.r_[np.arange(0, 0.01, 1e-5), np.arange(0.05, 0.06, 1e-5)]
    found, current, _ = rows(times, [times, times], 300)
    assert not ((found > 0.01) & (found < 0.05)).any()
    assert current == pytest.approx(found)


@pytest.mark.parametrize(
    ("stamps", "is_variable"),
    [
        (np.repeat(EVEN, 2), False),
        (EVEN + RNG.uniform(-4e5, 4e5, 3000), False),
        (EVEN[RNG.random(3000) > 0.3], False),
        (np.cumsum(RNG.uniform(1e5, 1e6, 3000)), True),
        (np.cumsum(np.linspace(3e5, 4e5, 3000)), True),
    ],
    ids=["events", "jitter", "lost rows", "random steps", "slowly changing steps"],
)
def test_only_a_solver_s_steps_count_as_variable(stamps, is_variable):
    assert has_variable_step(stamps.astype(np.int64)) == is_variable
