"""Each released id is still the task that it was."""

import math

import numpy as np
import pytest


@pytest.mark.records("interfaces")
def test_spaces_and_names(label, record, probes):
    now = probes.interface(label)
    for name in ("low", "high"):
        assert now.pop(name) == pytest.approx(record[name])
    assert now == {name: record[name] for name in now}


@pytest.mark.records("episodes")
def test_fixed_actions_give_the_same_episode(label, record, probes):
    """Another method of integration may move the last digits, and no more."""
    id, keywords = probes.CERTAIN[label]
    now = probes.episode(id, keywords, max(24, len(record["observations"][0])))
    assert now["steps"] == record["steps"]
    assert now["return"] == pytest.approx(record["return"], rel=1e-4)
    size = np.abs(record["rewards"]).max(axis=0)
    assert np.all(np.abs(np.subtract(now["rewards"], record["rewards"])) <= 1e-4 * size)
    np.testing.assert_allclose(now["observations"], record["observations"], atol=1e-4)
    for name, total in record["info"].items():
        assert now["info"][name] == pytest.approx(total, rel=2e-4), name


@pytest.mark.records("drawn")
def test_a_seed_draws_the_same_parameters(label, record, probes):
    now = probes.drawn(label)
    assert {name: now[name] for name in record} == pytest.approx(record, rel=1e-9)


@pytest.mark.records("distributions")
def test_chance_keeps_its_distribution(label, record, probes):
    """The draws may change. The leaps are within 0.2% of the exact process, and so is this."""
    now = probes.distribution(*probes.RANDOM[label])
    for name, (mean, error) in record.items():
        allowed = 4 * math.hypot(error, now[name][1]) + 2e-3 * abs(mean)
        assert abs(now[name][0] - mean) <= allowed, name


@pytest.mark.records("stateless")
def test_a_loop_that_passes_no_state_does_no_worse(label, record, probes):
    assert probes.stateless_cost(*label.split()) <= record * (1 + 1e-4 + 1e-3 * ("unc" in label))
