from itertools import groupby, product

import numpy as np
import pytest

from epi_envs.declare import Model, cos, exp
from epi_envs.engine.problem.seeds import Purpose
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError
from epi_envs.policies.baselines import best_fixed, best_threshold
from epi_envs.policies.interpretable import (
    best_rule,
    best_staged,
    read_policy,
    rule_search,
    staged_search,
)
from epi_envs.policies.interpretable.guideline import levels_in_words
from epi_envs.policies.interpretable.measures import Measures, visits
from epi_envs.policies.policy import Policy, Replay
from epi_envs.policies.rollout import rollout

LEVELS = [0, 0.4, 0.8]


def outbreak(limit=None, **keywords):
    m = Model("outbreak", time_unit="day", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 9900, role="susceptible"), m.compartment("I", 100, role="infected")
    u = m.lever("distancing", "share")
    infection = m.flow(S, I, m.parameter("beta", 0.3, "1/day") * (1 - u) * I / 1e4)
    m.flow(I, m.compartment("R", 0), 0.15)
    m.costs(intervention=u * (1 + u) * 1e4, health=(15 if limit else 150) * infection)
    if limit:
        m.limit("beds", I, at_most=limit)
    m.scenario(
        "default",
        steps=8,
        step_length=14,
        levers={"distancing": {"levels": LEVELS}},
        priors={"beta": {"distribution": "lognormal", "spread": 0.3}},
    )
    return Task.create(m, **keywords)


def cost(task, policy, episodes=2):
    return rollout(task, policy, episodes).objective.mean()


@pytest.mark.parametrize("enumerating", [True, False])
@pytest.mark.parametrize("keywords", [{}, {"budget": 30}, {"limit": 1200}])
def test_staged_is_the_true_best_of_all_plans(keywords, enumerating, monkeypatch):
    if not enumerating:
        monkeypatch.setattr(staged_search, "comb", lambda n, k: 10**9)
    task, plans = outbreak(**keywords), np.array(list(product(range(3), repeat=8)))
    played = rollout(task, Replay(plans, each=True), len(plans))
    stages = np.array([len(list(groupby(plan))) for plan in plans])
    best = [played.objective[(stages <= n) & (played.breach == 0)].min() for n in (1, 2, 3, 4)]
    assert best[3] < best[0] and played.breach.any() == ("limit" in keywords)
    found = best_staged(task, 4)
    ladder = {plan.size: cost(task, plan) for plan in (*found.simpler, found)}
    reached = [min(value for size, value in ladder.items() if size <= n) for n in (1, 2, 3, 4)]
    assert reached == pytest.approx(best) and (np.diff(list(ladder.values())) < 0).all()


@pytest.mark.parametrize("keywords", [{"limit": 1200}, {"budget": 10}, {"max_changes": 1}])
def test_a_rule_keeps_limits_budgets_and_the_cap_on_changes(keywords):
    def kept(task):
        played = rollout(task, best_rule(task, rows=3), record=True)
        path = played.trajectories
        return {
            "limit": path.states[..., 1].max() <= 1200 * 1.001,
            "budget": played.totals["intervention_cost"][0] <= 10 + 1e-6,
            "max_changes": np.count_nonzero(np.diff(path.levels.ravel(), prepend=0)) <= 1,
        }[next(iter(keywords))]

    free = {name: 1e4 for name in keywords if name == "limit"}
    assert kept(outbreak(**keywords)) and not kept(outbreak(**free))


def test_a_table_that_asks_only_for_the_time_is_told_by_date(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "rule:\n"
        "  - {when: time >= 4 weeks and time < 10 weeks, set: {distancing: 0.8}}\n"
        "  - {when: time >= 8 weeks, set: {distancing: 0}}\n"
        "  - {when: otherwise, set: {distancing: 0.4}}\n"
    )
    task = outbreak()
    mixed = read_policy(tmp_path / "mine.yaml", task)
    ordered = rule_search._in_order(mixed)
    assert ordered.dates == [4, 10] and cost(task, ordered) == cost(task, mixed)
    assert ordered.lines()[0] == ("for the first 4 weeks", "set distancing to 40%")


def test_shares_of_a_supply_are_told_as_they_are_divided():
    told = levels_in_words(make_task("covid-ages"), np.array([0, 0, 1, 0, 1, 0.5, 0.5]))
    assert told == (
        "close 100% of leisure and share out the doses (50% to 20-49, 25% to 50-69, 25% to 70+)"
    )


def test_a_season_gets_a_calendar_that_repeats(tmp_path):
    m = Model("seasons", time_unit="month", health_unit="QALY", wtp=1)
    m.flow(m.compartment("S", 9, role="susceptible"), m.compartment("I", 1, role="infected"), 0)
    spraying = m.lever("spraying", "share")
    m.costs(intervention=spraying * cos(2 * np.pi * m.time / 12))
    m.scenario("default", steps=60, step_length=1, levers={"spraying": {"levels": [0, 1]}})
    task = Task.create(m)
    plan = best_staged(task, 2)
    assert plan.occasions() == ["from 3 months into each year", "from 9 months into each year"]
    plan.save(tmp_path / "plan.yaml")
    played = rollout(task, read_policy(tmp_path / "plan.yaml", task), record=True)
    assert played.trajectories.levels.ravel().tolist() == ([0] * 3 + [1] * 6 + [0] * 3) * 5


@pytest.fixture(scope="module")
def tuned():
    """An uncertain task, its rule, and every seed that was used to find it."""
    task, seeds, reset = outbreak(randomize=True, surveillance=True), set(), Simulator.reset
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simulator, "reset", lambda self, seed: seeds.add(seed) or reset(self, seed))
        return task, best_rule(task, rows=3), seeds


def test_a_rule_needs_no_agent_and_no_evaluation_seed_to_beat_the_threshold(tuned):
    task, rule, seeds = tuned
    assert rule.size <= 3 and {seed >> 128 for seed in seeds} == {Purpose.TUNING}
    assert cost(task, rule, 500) < cost(task, best_threshold(task, best_fixed(task)), 500)


def test_saved_policies_score_the_same_when_read_back(tuned, tmp_path):
    task, rule, _ = tuned
    for policy in (rule, *rule.simpler, best_staged(task)):
        policy.save(tmp_path / "saved.yaml")
        again = read_policy(tmp_path / "saved.yaml", task)
        assert again.text() == policy.text()
        assert cost(task, again, 50) == cost(task, policy, 50)


def test_a_rule_learns_from_its_teacher_what_stages_cannot_find():
    """Only one of many dates pays, and only with both levers at one of many levels."""
    m = Model("needle", time_unit="day", health_unit="QALY", wtp=1)
    m.flow(m.compartment("S", 9, role="susceptible"), m.compartment("I", 1, role="infected"), 0)
    levers = [m.lever(name, "1") for name in "abcd"]
    missed = sum((lever - 7) ** 2 for lever in levers) + (m.time - 20.5) ** 2
    m.costs(intervention=1e-3 * sum(levers) - 100 * exp(-20 * missed))
    m.scenario(
        "default", steps=30, step_length=1, levers={n: {"levels": range(12)} for n in "abcd"}
    )
    task = Task.create(m, continuous=True)

    class Teacher(Policy):
        sets_levels = True

        def decide(self, observations, step, levels):
            return np.full(levels.shape, 7.0 * (step == 20))

    assert cost(task, best_staged(task)) > -0.1
    assert cost(task, best_rule(task, [Teacher()], 3)) <= cost(task, Teacher()) < -3


def test_measures_are_the_reports_per_100_000():
    seen = {"reporting": 1, "noise": 0, "delay": 1, "window": 4}
    task = outbreak(scenario={"surveillance": seen}, surveillance=True)
    measures, policy = Measures(task), best_fixed(task)
    saw = dict(zip(measures.known, visits(measures, task, policy, 1).saw[..., 0], strict=True))
    rates = 10 * np.rint(
        rollout(task, policy, record=True).trajectories.results["infections"][:, 0]
    )
    assert np.isnan(saw["cases"][:2]).all() and saw["cases"][2:].tolist() == rates[:-2].tolist()
    assert saw["average_cases"][[3, 7]] == pytest.approx([rates[:2].mean(), rates[2:6].mean()])
    assert saw["trend"][7] == pytest.approx(100 * (rates[4:6].sum() / rates[2:4].sum() - 1))
    assert saw["total_cases"][7] == rates[:6].sum() and saw["time"][7] == 14


RULE = """\
env: outbreak
rule:
  - when: infected ≥ 1000 and time < 1 month
    set: {distancing: 0.8}
  - when: present_distancing > 0,4
    set:
      distancing: 0.4
  - when: otherwise
    set: {distancing: 0}
"""
STAGES = """\
stages:
  - {from: 0, set: {distancing: 0.8}}
  - {from: 14 days, set: {distancing: 0.4}}
  - {from: 4 weeks, set: {distancing: 0}}
"""


@pytest.mark.parametrize("text", [RULE, STAGES])
def test_a_file_written_by_hand_does_what_it_says(text, tmp_path):
    (tmp_path / "mine.yaml").write_text(text, encoding="utf-8")
    task = outbreak(scenario={"steps": 3})
    played = rollout(task, read_policy(tmp_path / "mine.yaml", task), record=True)
    assert played.trajectories.levels.ravel().tolist() == [0.8, 0.4, 0]


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (RULE, "outbreak", "hcv", "line 1: this policy is for 'hcv'"),
        (RULE, "infected", "infectd", "line 3: Unknown measure.*Did you mean 'infected'"),
        (RULE, "infected", "cases", "line 3: .*without surveillance"),
        (RULE, "1000", "1,000", "line 3: 1,000 could be 1 or 1000"),
        (RULE, "1000", "1%", "line 3: '1%' is not a plain number"),
        (RULE, "1 month", "30", "line 3: '30' is no time"),
        (RULE, " and ", " or ", "line 3: .*for `or` add a row"),
        (RULE, "time < 1 month", "infected < 1000", "line 3: these conditions cannot hold"),
        (RULE, "present_distancing > 0,4", "time < 1 week and infected > 2e3", "line 5: .*row 1"),
        (RULE, "distancing: 0.4", "distancing: 0.5", "line 7: .*one of 0, 0.4, 0.8.*continuous"),
        (RULE, "distancing: 0.4", "distance: 0.4", "line 7: Unknown lever"),
        (RULE, "distancing: 0.4", "distancing: yes", "line 7: 'True' is not a plain number"),
        (RULE, "{distancing: 0}", "{}", "line 9: distancing has no level"),
        (RULE, "otherwise", "time > 1 week", "line 8: the last row must be"),
        (RULE, "    set: {distancing: 0}\n", "", "line 8: each item is"),
        (STAGES, "from: 0", "from: 2 weeks", "line 2: the first stage must be"),
        (STAGES, "14 days", "20 days", "line 3: .*Write 2 weeks or 4 weeks"),
        (STAGES, "4 weeks", "2 weeks", "line 4: 2 weeks is not after"),
        (STAGES, "4 weeks", "4 years", "line 4: .*after the last decision, at 14 weeks"),
        (STAGES, "stages:", "repeats: monthly\nstages:", "line 1: only stages repeat"),
        (STAGES, "stages:", "format: 2\nstages:", "line 1 has format version 2"),
    ],
)
def test_a_bad_edit_is_refused_by_its_line(text, old, new, message, tmp_path):
    (tmp_path / "mine.yaml").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_policy(tmp_path / "mine.yaml", outbreak())


@pytest.mark.parametrize("size", [0, 2.5, True, 1000])
def test_a_bad_size_is_refused(size):
    task = make_task("hcv")
    for search in (best_staged, lambda task, rows: best_rule(task, rows=rows)):
        with pytest.raises(InputError, match="whole number from 1 to"):
            search(task, size)
