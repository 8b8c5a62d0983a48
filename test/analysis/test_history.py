"""Decimation preserves peaks, in fixed memory."""

import numpy as np

from mrarl_ros.analysis.history import BINS, Trace


def test_single_sample_peaks_survive_an_hour():
    trace = Trace(1)
    for start in range(0, 3600, 100):
        times = start + np.arange(10_000) / 100
        trace.add(times, 9.0 * (times == 7.25) - 5.0 * (times == 3000.5))
    times, low, high = trace.envelope()
    assert BINS / 2 < len(times) <= BINS
    assert (high.max(), low.min()) == (9, -5)
    np.testing.assert_allclose(times[[high.argmax(), low.argmin()]], [7.25, 3000.5], atol=4)
