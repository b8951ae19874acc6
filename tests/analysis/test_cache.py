import numpy as np
import pytest

import epi_envs
from epi_envs.analysis import cache
from epi_envs.analysis.comparison import compare
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Steer
from epi_envs.policies.rollout import rollout

SHORT = {"steps": 6, "step_length": 1}


@pytest.fixture
def misses(tmp_path):
    """Whether a new process would have to play a baseline again."""

    def ask(task, episodes=2, seed=0, folder=tmp_path):
        cache._latest.clear()
        if cache.Cache(folder).played(task, "none", episodes, seed):
            return False
        played = rollout(task, Steer(task, [0] * len(task.levers)), episodes, seed, record=True)
        cache.Cache(folder).keep(task, "none", seed, played)
        return True

    return ask


def test_a_second_policy_waits_for_no_baseline(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))

    def score(action, **options):
        heard = []
        result = epi_envs.evaluate(
            "hcv-uncertain", lambda x: action, 3, scenario=SHORT, progress=heard.append, **options
        )
        return result, {text.split()[1] for text in heard if text.startswith("Preparing")}

    first, prepared = score(0)
    assert {"mpc", "clairvoyant", "best-fixed", "plan"} < prepared
    for forget in (dict, cache._latest.clear):
        forget()
        second, prepared = score(19)
        assert {second.evaluation.comparison.entries[n].kind for n in prepared} <= {
            "given",
            "agent",
        }
        baselines = [name for name in first.table.index if name not in prepared]
        columns = ["net_cost", "gain", "infections", "seconds_per_decision"]
        assert second.table.loc[baselines, columns].equals(first.table.loc[baselines, columns])
    assert np.array_equal(*(x.policies["best-fixed"].targets for x in (first, second)))
    assert "best-fixed" in score(0, cache=False, skip="mpc,clairvoyant,threshold")[1]


def test_anything_that_could_change_a_baseline_is_a_miss(misses, monkeypatch):
    task = make_task("hcv-uncertain", scenario=SHORT)
    assert misses(task) and not misses(task)
    assert misses(task, seed=1) and misses(task, episodes=3)
    assert misses(task.with_params({"wtp": 5}))
    assert not misses(task)
    monkeypatch.setattr(cache, "_installation", lambda: ["another release"])
    assert misses(task)


def test_a_model_that_is_declared_again_with_another_signal_is_a_miss(misses):
    def declared(factor):
        m = Model("cell", time_unit="day", health_unit="QALY", wtp=1)
        S, I = m.compartment("S", 9, role="susceptible"), m.compartment("I", 1, role="infected")
        m.costs(health=m.flow(S, I, 0.1 * (1 - m.lever("care", "share"))))
        m.observe("load", factor * I, 0, 100)
        m.scenario("default", steps=3, step_length=1, levers={"care": {"levels": [0, 1]}})
        return Task.create(m)

    assert declared(1).fingerprint == declared(2).fingerprint
    assert [misses(declared(factor), 1) for factor in (1, 1, 2)] == [True, False, True]


def test_a_damaged_full_or_unwritable_cache_does_no_harm(misses, tmp_path, monkeypatch):
    task, theirs = make_task("hcv-uncertain", scenario=SHORT), tmp_path / "theirs.npz"
    misses(task)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    assert misses(task) and not misses(task)
    theirs.write_text("not ours")
    assert misses(task, folder=theirs / "below a file")
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * file.stat().st_size)
    assert all(misses(task, seed=seed) for seed in (1, 2, 3))
    assert len(list(tmp_path.iterdir())) == 3 and theirs.exists()


def test_a_cached_plan_keeps_its_method(linear, tmp_path):
    first, second = (compare(linear(), cache_folder=tmp_path).plan for _ in range(2))
    assert (first.method, first.objective) == (second.method, second.objective)
