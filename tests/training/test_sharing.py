"""One network for all strata, on towns whose best levels are known."""

import json

import numpy as np
import pytest

import epi_envs
from epi_envs.declare import Model, where
from epi_envs.envs.registry import make_task
from epi_envs.training import trainer
from epi_envs.training.board import Board
from epi_envs.training.hyperparameters import settings_for
from epi_envs.training.runs import create_run, open_run, recipe_for
from epi_envs.training.sb3.models import ALGORITHMS

SMALL = {"shared": True, "net_arch": [16, 16], "num_envs": 32}
QUICK = {
    "ppo": SMALL | {"steps": 6000, "batch_size": 200, "learning_rate": 0.01},
    "apg": SMALL | {"steps": 1500, "num_envs": 4, "learning_rate": 0.05},
}


@pytest.fixture
def towns(own_registry, monkeypatch):
    """A day of care saves its town nothing, and from the second day on the others about 2,000.

    It costs 1,000, but 4,000 in the last town. An alert pays on the first day alone.
    """
    monkeypatch.setattr(Board, "_draw", lambda *_: None)
    monkeypatch.setattr(trainer, "_VALIDATIONS", 4)
    monkeypatch.setattr(trainer, "_UNCERTAIN_VALIDATIONS", 1)
    m = Model("towns", time_unit="day", health_unit="QALY", wtp=1000)
    town = m.strata("town", ["north", "east", "south"])
    S = m.compartment("S", 1000, role="susceptible", over=town)
    I = m.compartment("I", 0, role="infected", over=town)
    alert, care = m.lever("alert", "share"), m.lever("care", "share", over=town)
    first = where(m.time < 1, 1, 0)
    risk = 0.001 * ((1 - first) * (2 - care.sum() + care) + first * (1 - alert))
    infection = m.flow(S, I, risk)
    m.costs(intervention=town.of([1000, 1000, 4000]) * care, health=infection)
    m.costs(intervention=1000 * alert)
    m.report("cases", new=infection)
    m.scenario("default", steps=3, step_length=1, levers={"alert": [0, 0.5, 1], "care": [0, 1]})
    epi_envs.register(m, "my/Towns-v0")
    return m


def trained(model, algorithm, folder, changes=None, **keywords):
    settings = QUICK[algorithm] | (changes or {})
    return epi_envs.train(
        model, algorithm, hyperparameters=settings, out=folder, progress=False, **keywords
    )


@pytest.mark.parametrize("algorithm", QUICK)
def test_it_learns_what_is_best_for_all(towns, algorithm, tmp_path):
    trained(towns, algorithm, tmp_path)
    levels = epi_envs.simulate(towns, epi_envs.load_agent(tmp_path), progress=False)
    best = [[1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 1, 0]]
    assert levels[list(towns.levers)].to_numpy().tolist() == best


@pytest.mark.parametrize("keywords", [{}, {"multi_discrete": True}, {"continuous": True}])
def test_written_out_for_sb3_it_takes_the_same_actions(towns, keywords, tmp_path):
    changes = {"steps": 200, "memory": [2], "informed_critic": True}
    agent = trained(towns, "ppo", tmp_path, changes, **keywords).agent
    model = ALGORITHMS["ppo"].load(tmp_path / "model.zip")
    seen = np.random.default_rng(0).uniform(-1, 1, (200, len(agent.card.observation_names)))
    seen[:, agent.card.observation_names.index("time")] = 0
    ours, theirs = (each.predict(seen, deterministic=True)[0] for each in (agent, model))
    assert len(np.unique(ours, axis=0)) > 3
    assert ours == pytest.approx(theirs, abs=1e-3)


def test_a_resumed_run_ends_as_an_unbroken_one_and_can_be_a_start(towns, tmp_path, monkeypatch):
    recipe = recipe_for("towns", {}, "ppo", 0, QUICK["ppo"] | {"steps": 960})
    whole, broken = (create_run(recipe, tmp_path / name) for name in ("whole", "broken"))
    outcome = trainer.train(whole)
    assert outcome.progress.curve[-1][0] == 960

    def stop_halfway(steps, _):
        if steps > 480:
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer, "checkpoint_interval", lambda _: 0)
    with pytest.raises(KeyboardInterrupt):
        trainer.train(broken, stop_halfway)
    trainer.train(open_run(broken.folder))
    first, second = (np.load(run.folder / "checkpoint.npz") for run in (whole, broken))
    with first, second:
        assert all(np.array_equal(first[n], second[n]) for n in first if n != "notes")

    later = epi_envs.train(towns, init=whole.folder, steps=96, out=tmp_path / "on", progress=False)
    assert later.agent.card.sharing == outcome.agent.card.sharing
    assert later.agent.card.measured.objective <= outcome.agent.card.measured.objective


def test_other_agents_cards_say_nothing_of_it():
    agent = epi_envs.load_agent("hcv-robust", "apg")
    assert agent.card.model_dump(mode="json") == json.loads(
        (agent.folder / "card.json").read_text()
    )


def test_it_is_the_default_only_where_strata_have_all_levers_and_their_own_costs(towns):
    tasks = make_task("covid-regions"), make_task("covid-ages"), make_task(towns)
    assert [settings_for("ppo", task, {}).shared for task in tasks] == [True, False, False]
    assert not settings_for("ppo", tasks[2], {"shared": "false"}).by_lever


def test_what_cannot_be_shared_is_refused(towns):
    with pytest.raises(epi_envs.InputError, match=r"DQN cannot learn the 22 levers.*ppo or apg"):
        epi_envs.train("covid-regions", "dqn")
    with pytest.raises(epi_envs.InputError, match="needs levers by stratum, and hcv has none"):
        epi_envs.train("hcv", hyperparameters=SMALL)
    with pytest.raises(epi_envs.InputError, match="needs by_lever=true"):
        epi_envs.train(towns, hyperparameters=SMALL | {"by_lever": False})
    unlike = {"levers": {"care_south": {"levels": [0, 0.5, 1]}}}
    with pytest.raises(epi_envs.InputError, match=r"every town needs .* the same choices"):
        epi_envs.train(towns, hyperparameters=SMALL, scenario=unlike)
