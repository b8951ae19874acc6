import numpy as np
import pytest

from epi_envs.analysis.comparison import compare
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.metrics import standings
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError, SolverError
from epi_envs.policies import control
from epi_envs.policies.control.plan import played
from epi_envs.policies.policy import Replay, Schedule, Steer
from epi_envs.policies.rollout import rollout
from epi_envs.report.opening import Opening
from epi_envs.report.tables import policy_table
from epi_envs.text.formatting import percent

SHORT = {"steps": 6, "step_length": 1}


def test_scores_and_gains_follow_from_the_reference_costs():
    table = standings(compare(make_task("hcv")))
    costs = [table[name].net_cost for name in ("none", "best-fixed")]
    assert costs == pytest.approx([35637.5, 13286.4], rel=1e-4)
    best, ours = table["optimal"].net_cost, table["threshold"].net_cost
    assert best <= 12075.7 < ours <= costs[1]
    assert table["threshold"].score == pytest.approx((costs[0] - ours) / (costs[0] - best))
    assert table["threshold"].gain == pytest.approx((costs[1] - ours) / (costs[1] - best))
    wtp, none = 104_000, table["none"]
    for each in table.values():
        benefit = wtp * each.health_gain - (each.cost - none.cost)
        assert each.net_monetary_benefit == pytest.approx(benefit, abs=1e-6)


def test_a_models_own_reward_is_scored_by_its_return():
    result = Evaluation(compare(make_task("sir-stringency", reward="thresholds"))).as_json()
    policies = result["policies"]
    none, best, ours = (policies[n]["return"] for n in ("none", "optimal", "current-practice"))
    assert (result["measure"], best) == ("return", max(p["return"] for p in policies.values()))
    assert policies["current-practice"]["score"] == pytest.approx((ours - none) / (best - none))
    r_eff = (0.143498 - 0.00116877 * 73.61) / 0.04318
    held = policies["current-practice"]
    assert held["final_signal"] == pytest.approx(r_eff * held["final_susceptible_share"])


def test_where_nothing_is_to_be_won_there_is_no_score(linear):
    evaluation = Evaluation(compare(linear(params={"price": 500})))
    assert {(s.score, s.gain) for s in evaluation.standings.values()} == {(None, None)}
    assert "ties with none" in Opening(evaluation).findings()[0]


def test_every_policy_meets_the_same_episodes():
    task = make_task("hcv-uncertain", scenario=SHORT)
    twin = {"twin": Steer(task, [0, 0])}
    comparison = compare(task, twin, 4, seed=3)
    episodes, table = comparison.played, standings(comparison)
    assert {"plan", "mpc", "clairvoyant"} < episodes.keys() and "optimal" not in episodes
    assert np.ptp(episodes["none"].objective) > 0
    assert np.array_equal(episodes["twin"].objective, episodes["none"].objective)
    assert len({each.trajectories.states[0].tobytes() for each in episodes.values()}) == 1
    assert table["twin"].advantage["none"].interval == (0, 0)
    assert (table["clairvoyant"].score, table["clairvoyant"].status) == (1, None)
    assert table["mpc"].seconds_per_decision > 0
    assert table["plan"].worst_tenth == episodes["plan"].objective.max()
    assert Opening(Evaluation(comparison)).name != "clairvoyant"

    other = compare(task, episodes=4, seed=4, skip=["mpc", "clairvoyant"])
    assert "mpc" not in other.entries and other.score("plan") is None
    assert other.objective("none") != comparison.objective("none")


def test_every_policy_keeps_the_budget():
    table = standings(compare(make_task("hcv", scenario=SHORT, budget=900)))
    assert max(each.intervention_cost for each in table.values()) == pytest.approx(900, rel=1e-3)
    assert all(each.intervention_cost <= 900 for each in table.values())


def test_a_plan_that_is_beaten_is_improved_and_that_is_said(monkeypatch):
    task = make_task("hcv")
    good = control.optimal_plan(task)
    poor = played(task, np.full(task.steps, 7), "")
    monkeypatch.setattr(control, "optimal_plan", lambda task: poor)
    comparison = compare(task, {"mine": Replay(good.actions)})
    assert comparison.objective("optimal") == comparison.plan.objective <= good.objective
    assert comparison.score("mine") <= 1
    assert any("mine beat the solver's plan" in note for note in comparison.notes)


def test_levels_outside_the_action_space_are_marked_and_may_win():
    task = make_task("hcv")
    finer = control.optimal_plan(make_task("hcv-continuous")).levels
    comparison = compare(task, {"finer": Schedule(finer), "listed": Schedule([[0.19, 0.1]])})
    assert not comparison.entries["finer"].in_action_space
    assert comparison.entries["listed"].in_action_space
    assert comparison.score("finer") > 1
    assert any("finer beats optimal, by setting levels outside" in n for n in comparison.notes)


def test_a_jump_that_no_move_allows_is_outside_the_action_space():
    given = {"jump": Schedule([[100]]), "walk": Schedule([[83.61], [93.61], [100]])}
    entries = compare(make_task("sir-stringency"), given, skip=["threshold"]).entries
    assert [entries[name].in_action_space for name in given] == [False, True]


def test_a_solvers_failure_is_reported_and_the_rest_is_shown(cli, monkeypatch, tmp_path):
    def fail(task):
        raise SolverError("IPOPT ran out of iterations.")

    monkeypatch.setattr(control, "optimal_plan", fail)
    finished = cli("evaluate", "--env", "hcv", "--draws", 0, "--out", "out")
    assert finished.code == 0 and "best-fixed" in finished.out and "optimal" not in finished.out
    assert "IPOPT ran out" in finished.err
    assert "IPOPT ran out" in (tmp_path / "out/report.html").read_text()


def test_each_lever_alone_leaves_the_others_at_their_lowest():
    comparison = compare(make_task("hcv", scenario=SHORT), each_lever=True)
    levels = comparison.played["only-treatment"].trajectories.levels
    assert levels[..., 0].max() == 0 < levels[..., 1].max()
    assert not comparison.beats("only-treatment", "optimal")


def test_the_frontier_turns_at_the_icer(linear):
    evaluation = Evaluation(compare(linear()))
    evaluation.add_frontier([95, 85])
    points = [(p.wtp, p.cost, p.health_gain) for p in evaluation.frontier]
    assert np.array(points) == pytest.approx(np.array([(85, 0, 0), (95, 100, 1.1)]))


def capped(levels):
    """Without care, 1 − e⁻¹ of 900 people fall ill, and none recovers. Beds are for 400."""
    m = Model("capped", time_unit="year", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 900, role="susceptible"), m.compartment("I", 100, role="infected")
    care = m.lever("care", "share")
    m.flow(S, I, 1 - care)
    m.costs(intervention=1000 * care)
    m.limit("beds", I, 400)
    m.scenario("default", steps=4, step_length=0.25, levers={"care": {"levels": levels}})
    return Task.create(m)


def test_a_policy_that_breaks_a_limit_is_shown_so_and_is_never_best():
    comparison = compare(capped([0, 0.5, 1]), {"cheap": Schedule([[0.5]])})
    table = standings(comparison)
    assert list(table)[-2:] == ["none", "cheap"] and comparison.best == "optimal"
    assert table["cheap"].net_cost < table["optimal"].net_cost
    assert table["cheap"].excess == {"beds": pytest.approx(600 - 900 * np.exp(-0.5), rel=1e-5)}
    assert (table["cheap"].episodes_over_limit, table["cheap"].status) == (1, None)
    assert table["optimal"].keeps_limits and table["optimal"].status == "frontier"
    assert not any("beat" in note for note in comparison.notes)


@pytest.mark.parametrize(("peak", "kept"), [(400.3, True), (400.5, False)])
def test_a_limit_may_be_passed_by_a_thousandth_and_no_more(peak, kept):
    care = 1 + np.log((1000 - peak) / 900)
    assert rollout(capped([0, 1]), Schedule([[care]])).keeps_limits == kept


def test_where_every_policy_breaks_a_limit_none_is_best():
    comparison = compare(capped([0, 0.1]))
    assert comparison.best is None and "optimal is left out" in " ".join(comparison.notes)
    assert Opening(Evaluation(comparison)).what_to_do().startswith("Nothing is recommended")


def test_a_name_cannot_be_taken_twice(linear):
    with pytest.raises(InputError, match="'optimal'"):
        compare(linear(), {"optimal": Schedule([[1]])})


def test_a_shortfall_is_never_rounded_up_to_the_whole():
    shares = (0.99977, 1 - 1e-15, 1.02, -1e-6)
    assert list(map(percent, shares)) == ["99.9%", "100.0%", "102.0%", "0.0%"]


def test_a_privileged_policy_is_marked_and_is_never_best(linear):
    class Peeking(Steer):
        def start(self, simulator):
            self.privileged, values = True, simulator.values
            self.targets = 1.0 * (100 * values["harm"] > values["price"])[:, None]

    task = linear(randomize=True)
    evaluation = Evaluation(compare(task, {"peek": Peeking(task, [0])}, 20, skip=["mpc"]))
    comparison, table = evaluation.comparison, evaluation.standings
    assert comparison.beats("peek", comparison.best) and list(table)[-1] == "peek"
    assert {name for name, each in table.items() if each.privileged} == {"peek", "clairvoyant"}
    assert table["peek"].status is None
    assert policy_table(evaluation).rows[-1][0] == "peek ^"
