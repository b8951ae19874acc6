"""What a fit's intervals make of errors that come in runs."""

import numpy as np
import pytest
from scipy.signal import lfilter

from epi_envs.calibration.likelihood import Unknown, fit_counts, intervals


def width(counts):
    """That of the interval of a constant level which is fitted to `counts`."""
    fitted = fit_counts(
        lambda values: np.tile(values["level"], (len(counts), 1)),
        counts,
        [Unknown("level", 900, 1)],
    )
    return np.ptp(intervals(fitted.draws())["level"])


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_autocorrelated_errors_widen_an_interval_as_they_do_a_mean(correlation):
    random, count, spread = np.random.default_rng(0), 3000, 0.15
    shocks = random.normal(0, spread * np.sqrt(1 - correlation**2), count)
    counts = np.rint(1000 * np.exp(lfilter([1], [1, -correlation], shocks)))
    # The standard error of the mean of a first-order autoregression.
    error = counts.std() / np.sqrt(count) * np.sqrt((1 + correlation) / (1 - correlation))
    assert width(counts) == pytest.approx(2 * 1.96 * error, rel=0.1)
