"""An agent for each stratum, against the single-agent environment."""

import sys

import gymnasium as gym
import numpy as np
import pytest

import epi_envs
from epi_envs import InputError
from epi_envs.declare import Model
from epi_envs.envs.single import EpidemicEnv

pettingzoo_test = pytest.importorskip("pettingzoo.test")

PEOPLE = {"north": 6000, "$outh <b>": 3000, "national": 1000}
UNCERTAIN = {"stochastic": True, "randomize": True, "surveillance": True}
SLOW = ["threshold", "staged", "rule", "optimal", "plan", "mpc", "clairvoyant"]


def declared(charged=lambda cost: cost):
    m = Model("three", time_unit="day", health_unit="QALY", wtp=100)
    region = m.strata("region", PEOPLE)
    S = m.compartment("S", PEOPLE, role="susceptible", over=region)
    I = m.compartment("I", [60, 30, 10], role="infected", over=region)
    u, cure = (m.lever(name, "share", over=region) for name in ("u", "cure"))
    border = m.lever("border", "share")
    beta = m.parameter("beta", 4e-5, "1/day")
    new = m.flow(S, I, beta * (1 - u / 2) * (I + (1 - border) * I.sum()))
    m.flow(I, S, 0.1 + 0.1 * cure)
    m.costs(intervention=charged(u * S + cure * I), health=charged(0.1 * new))
    m.costs(intervention=500 * border)
    m.report("cases", new=new, among=m.starting(S, I))
    m.scenario(
        "default", steps=4, step_length=5, reward_scale=10,
        levers={"u": [0, 0.5, 1], "cure": [0, 1], "border": [0, 1]},
        priors={"beta": {"distribution": "lognormal", "spread": 0.2}},
    )  # fmt: skip
    return m


MODEL = declared()
AGENTS = [*PEOPLE, "national_"]


@pytest.mark.filterwarnings("ignore:reset ignores the option")
@pytest.mark.parametrize(
    "keywords", [{}, {"continuous": True}, UNCERTAIN | {"multi_discrete": True, "memory": True}]
)
def test_pettingzoo_accepts_it(keywords):
    def make():
        return epi_envs.parallel_env(MODEL, **keywords)

    pettingzoo_test.parallel_api_test(make())
    pettingzoo_test.parallel_seed_test(make)
    assert make().possible_agents == AGENTS


@pytest.mark.parametrize("shared", [False, True])
def test_it_agrees_with_the_single_agent_step_for_step(shared):
    single = EpidemicEnv(MODEL, "ansi", multi_discrete=True, **UNCERTAIN)
    env = epi_envs.parallel_env(MODEL, shared_reward=shared, render_mode="ansi", **UNCERTAIN)
    assert env.action_space("north") == gym.spaces.Discrete(6)
    single.reset(seed=3), env.reset(seed=3)
    heads = np.array([6060, 3030, 1010])
    for picks in np.random.default_rng(0).integers(0, [6, 6, 6, 2], (4, 4)):
        seen, rewards, ended, _, infos = env.step(dict(zip(AGENTS, picks, strict=True)))
        whole, reward, over, _, info = single.step([*picks[:3] // 2, *picks[:3] % 2, picks[3]])
        assert np.array_equal(env.state(), whole) and env.render() == single.render()
        assert set(ended.values()) == {over} and bool(env.agents) != over
        by_name = dict(zip(single.observation_names, whole, strict=True))
        for agent, own in zip(AGENTS, ("north", "outh_underb", "national", "nobody"), strict=True):
            sees = dict(zip(env.observation_names[agent], seen[agent], strict=True))
            assert seen[agent] in env.observation_space(agent)
            assert sees.pop("national_u") == pytest.approx(heads @ (picks[:3] // 2) / 2 / 10100)
            assert sees["national_log_cases_lag0"] == pytest.approx(sees["log_reported_0"], 1e-4)
            shown = [n for n in by_name if own in n or "reported" in n or n in ("time", "border")]
            others = {n: x for n, x in sees.items() if not n.startswith("national_")}
            assert others == {name: by_name[name] for name in shown}
        parts = np.array([x for name, x in info.items() if name.startswith("net_cost_")])
        own = parts * heads.sum() / heads
        assert [infos[agent]["own_net_cost"] for agent in PEOPLE] == pytest.approx(own)
        assert [*rewards.values()] == pytest.approx(
            [reward] * 4 if shared else [*-own / 10, reward]
        )


def test_new_parameters_move_the_shares():
    env = epi_envs.parallel_env(MODEL)
    env.reset(options={"params": {"initial_S": [0, 970, 2990], "initial_I_north": 0}})
    assert [*env.shares.values()] == pytest.approx([0, 0.25, 0.75])
    assert np.isfinite([*env.step(dict.fromkeys(AGENTS, 1))[1].values()]).all()


@pytest.mark.parametrize(
    ("env", "keywords", "message"),
    [
        ("hcv", {}, "hcv has no strata"),
        (MODEL, {"by": "regoin"}, "Did you mean 'region'"),
        (MODEL, {"reward": "vector"}, "shared_reward=True"),
        (MODEL, {"shared_reward": "own"}, "True or False"),
        (declared(lambda cost: cost.sum()), {}, "No cost of three is declared by region"),
    ],
)
def test_what_cannot_be_divided(env, keywords, message):
    with pytest.raises(InputError, match=message):
        epi_envs.parallel_env(env, **keywords)


@pytest.mark.parametrize(
    ("keywords", "good", "bad"),
    [
        ({}, 1, [6, -1, 0.5, np.nan, "1", None, [1, 1]]),
        ({"multi_discrete": True}, [2, 1], [[1, 2], 1, [0.5, 0], [[1], []]]),
        ({"continuous": True}, [1, -1], [[0, 1.1], [np.nan, 0], [0, 0, 0]]),
    ],
)
def test_a_bad_action_is_refused_by_name_and_changes_nothing(keywords, good, bad):
    env = epi_envs.parallel_env(MODEL, **keywords)
    actions = dict.fromkeys(PEOPLE, good) | {"national_": 1}
    with pytest.raises(InputError, match="call reset"):
        env.step(actions)
    env.reset()
    mistakes = [(actions | {"north": action}, "action of 'north' must be in") for action in bad]
    mistakes += [({"north": good}, "no action for '.outh <b>' and 2 more"), ([good] * 4, "a dict")]
    for given, message in [*mistakes, (actions | {"nord": good}, "Did you mean 'north'")]:
        with pytest.raises(InputError, match=message):
            env.step(given)
    assert env.step(actions)[-1]["north"]["time"] == 5


def test_the_extra_is_named_when_it_is_missing(monkeypatch):
    monkeypatch.delitem(sys.modules, "epi_envs.envs.parallel", raising=False)
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(InputError, match=r"\.\[pettingzoo\]"):
        epi_envs.parallel_env(MODEL)


class Batched:
    def __init__(self, function):
        self.predict = lambda seen, **_: (np.array([function(x) for x in seen]), None)


def reacting(seen):
    return int(1e4 * abs(seen.sum())) % 2


@pytest.mark.parametrize(("kind", "memory"), [(lambda f: f, False), (Batched, True)])
def test_evaluate_plays_a_dict_by_region_as_the_environment_does(kind, memory):
    env, costs = epi_envs.parallel_env(MODEL, memory=memory, **UNCERTAIN), 0
    seen, _ = env.reset(seed=0)
    while env.agents:
        seen, *_, infos = env.step({agent: reacting(x) for agent, x in seen.items()})
        costs += np.array([info["own_net_cost"] for info in infos.values()])
    team = dict.fromkeys(AGENTS, Batched(reacting)) | {"north": kind(reacting)}
    result = epi_envs.evaluate(
        MODEL, team, 1, skip=SLOW, wrappers=epi_envs.Memory if memory else None, **UNCERTAIN
    )
    assert [*result.by_stratum["policy"], result.table.net_cost["policy"]] == pytest.approx(costs)
    assert list(result.by_stratum.index) == list(PEOPLE)
    assert not result.table.privileged["policy"]


def test_other_dicts_of_policies_still_name_them():
    team, summed = dict.fromkeys(AGENTS, reacting), declared(lambda cost: cost.sum())
    named = epi_envs.evaluate(MODEL, {"team": team, "north": reacting}, skip=SLOW)
    assert {"team", "north"} < set(named.table.index)
    assert set(AGENTS) < set(epi_envs.evaluate(summed, team, skip=SLOW).table.index)
    with pytest.raises(InputError, match="no policy for 'national_'"):
        epi_envs.evaluate(MODEL, dict.fromkeys(PEOPLE, reacting), skip=SLOW)
    with pytest.raises(InputError, match=r"step 0 .* For 'north': ZeroDivisionError"):
        epi_envs.evaluate(MODEL, team | {"north": lambda seen: 1 // 0}, skip=SLOW)


def test_only_an_agents_own_levers_are_combined():
    env = epi_envs.parallel_env("covid-regions", multi_discrete=False)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 14))
    assert env.action_space("Namur").n == 15 and (env.whole._simulator.levels == 1).all()


def test_each_region_can_choose_among_its_own_combinations():
    env = epi_envs.parallel_env("covid-regions", multi_discrete=False)
    model = Batched(lambda seen: 5)  # the second closure, and the third request
    model.action_space = env.action_space("Namur")
    played = epi_envs.simulate("covid-regions", dict.fromkeys(env.possible_agents, model))
    assert model.action_space == gym.spaces.Discrete(15)
    assert played["net_cost"].sum() == pytest.approx(1810.36, rel=1e-4)  # every u 0.25, every z 1
