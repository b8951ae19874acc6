"""The intervals in `evaluate`'s table, against resampling the episodes that it gives."""

import numpy as np
import pytest

import epi_envs


def test_score_and_gain_each_have_the_interval_of_their_own_baseline(linear):
    half = {"half": {"care": [1] * 10 + [0]}}
    result = epi_envs.evaluate(
        linear().model, half, 400, skip="mpc,threshold,plan", randomize=True, progress=False
    )
    picks = np.random.default_rng(0).integers(400, size=(4000, 400))
    means = {name: costs.to_numpy()[picks].mean(1) for name, costs in result.by_episode.items()}
    for figure, baseline in ("score", "none"), ("gain", "best-fixed"):
        shares = (means[baseline] - means["half"]) / (means[baseline] - means["clairvoyant"])
        ends = np.quantile(shares, [0.025, 0.975])
        given = result.table.loc["half", [f"{figure}_low", f"{figure}_high"]]
        assert list(given) == pytest.approx(ends, abs=0.15 * np.ptp(ends))
