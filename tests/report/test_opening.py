"""What the report says first, on models small enough to have closed forms."""

import csv
from dataclasses import replace
from html import unescape

import pytest
from scipy import stats

from epi_envs import evaluate
from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.policies.interpretable import parse_policy
from epi_envs.policies.policy import Schedule, Steer
from epi_envs.policies.rollout import rollout
from epi_envs.report import wording
from epi_envs.report.opening import Opening, answer
from epi_envs.report.priors import PriorCheck

QUICK = {"skip": "threshold,rule", "stages": 2, "draws": 0}
SHORT = {"steps": 6, "step_length": 1}


def wager(spread: float, limited: bool = False) -> Model:
    """Each of two days costs 10·(aim − u)² a head. The aim is 1, and then `later`, or about 0."""
    m = Model("wager", time_unit="day", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 1000, role="susceptible"), m.compartment("I", 0, role="infected")
    u, later = m.lever("u", "share"), m.parameter("later", 1, "1")
    m.flow(S, I, 0.1)
    first = m.series("first", [1, 0], "1")
    m.costs(intervention=1e4 * (first + (1 - first) * (later - 1) ** 2 - u) ** 2)
    if limited:
        m.limit("stock", later * S, at_most=1000)
    priors = {"later": {"distribution": "uniform", "spread": spread}} if spread else {}
    m.scenario(
        "default", steps=2, step_length=1, levers={"u": {"levels": [0, 0.5, 1]}}, priors=priors
    )
    return m


def text_of(page):
    return unescape(page.read_text(encoding="utf-8").partition("<body>")[2])


@pytest.mark.parametrize("spread", [0.3, 0.8, 1.0])
def test_the_share_that_is_kept_agrees_with_its_closed_form(spread):
    task = Task.create(wager(spread))
    found = PriorCheck(task, 0).of(Schedule([[1], [0]]), draws=20_000)
    # The plan costs 10·aim², and holding 0.5 costs 10·(0.25 + (aim − 0.5)²). They differ by
    # 5 − 10·aim, and the mean aim is spread²/3.
    assert found.kept == pytest.approx(1 - 2 * spread**2 / 3, abs=0.01)
    assert found.fragile == (spread == 1.0)


def test_the_fixed_levels_are_tuned_again_for_the_priors():
    task = make_task("sir-stringency")
    plan = parse_policy(
        "rule:\n- {when: time < 43 weeks, set: {stringency: 100}}\n"
        "- {when: otherwise, set: {stringency: 70}}\n",
        task,
    )
    drawn = replace(task, randomize=True)
    cost, old = (rollout(drawn, p, 1000).objective.mean() for p in (plan, Steer(task, [85])))
    found = PriorCheck(task, 0).of(plan)
    assert old - cost > 15 and abs(found.saved.mean) < 3 and abs(found.kept) < 0.06


def test_a_lost_gain_is_said_first_everywhere_and_a_kept_one_beside_the_policy(tmp_path):
    scenario = {"provenance": {"warnings": ["The fit is <b>poor</b>."]}}
    result = evaluate(wager(1.0), scenario=scenario, **QUICK)
    path = result.write_report(tmp_path)
    page, lost = text_of(path), "Most of the gain is lost"
    assert "<b>" not in path.read_text(encoding="utf-8")
    order = ["The fit is <b>poor", lost, "use randomize=True", "2 days, with a decision every day"]
    places = [page.index(words) for words in (*order, "If the parameters are exact, follow a plan")]
    assert places == sorted(places)
    assert answer(result.evaluation)[0].startswith(lost)
    assert lost in repr(result) and "The fit is" in repr(result) and lost in result._repr_html_()

    result = evaluate(wager(0.3), **QUICK)
    words = " ".join(answer(result.evaluation))
    assert lost not in words + repr(result) and "How sure: It keeps 94% of its lead" in words
    infections = 1000 * stats.expon.cdf(2, scale=10)
    assert f"At stake: {infections:.0f} infections" in words and "levels by $5.00 a head" in words


def test_a_limit_that_breaks_over_the_priors_is_a_warning_and_no_priors_are_no_assurance():
    def opening(model):
        comparison = Comparison(task := Task.create(model), 1, 0)
        comparison.add("none", "baseline", Steer(task, [0]))
        comparison.add("best-fixed", "baseline", Steer(task, [0.5]))
        return Opening(Evaluation(comparison))

    headline, grounds = opening(wager(0.3, limited=True)).warning()
    assert headline.startswith("A limit is broken") and "It breaks a limit in" in grounds
    assert opening(wager(0)).how_sure().startswith("Unknown: the scenario has no priors")


def test_a_privileged_policy_or_one_outside_the_actions_is_never_recommended():
    task = Task.create(wager(0.3))
    comparison, cheat = Comparison(task, 1, 0), Schedule([[1], [0]])
    cheat.privileged = True
    comparison.add("none", "baseline", Steer(task, [0]))
    comparison.add("best-fixed", "baseline", Steer(task, [0.5]))
    comparison.add("fair", "given", Schedule([[1], [0.5]]))
    comparison.add("between", "given", Schedule([[0.9], [0.1]]))
    comparison.add("cheat", "given", cheat)
    assert comparison.beats("cheat", "between") and comparison.beats("between", "fair")
    words = " ".join(answer(Evaluation(comparison)))
    assert comparison.best == "fair"
    assert "Follow fair" in words and "that the actions allow is fair" in words


def test_a_table_says_how_long_its_conditions_are_false():
    def rule(condition):
        return parse_policy(
            f"rule:\n- {{when: {condition}, set: {{sharing_reduction: 0, treatment: 0}}}}\n"
            "- {when: otherwise, set: {sharing_reduction: 0, treatment: 0.2}}\n",
            task,
        )

    task = make_task("hcv-uncertain", scenario=SHORT | {"surveillance": {"delay": 2}})
    for condition, wait in (("cases >= 0", 3), ("trend > -1000", 4)):
        levels = rollout(task, rule(condition), record=True).trajectories.levels[:, 0, 1]
        assert levels.tolist() == [0.2] * wait + [0] * (6 - wait)
        words = wording.caveats(rule(condition))
        assert f"for the first {wait} years" in words and "starts at row 2." in words
    assert wording.before_reports(rule("time < 2 years")) == ""


def test_a_given_world_a_course_and_the_reporting_prior_are_on_the_page(tmp_path):
    scenario = {
        "series": {"later": {"times": [0, 1], "values": [1, 1.25]}},
        "priors": {"reporting": {"distribution": "lognormal", "spread": 0.375}},
    }
    result = evaluate(wager(0.3), scenario=scenario, world={"drift": 0.4}, **QUICK)
    opening, assumptions = text_of(result.write_report(tmp_path)).split('<h2 id="assumptions"')
    assert "drift = 0.4" in opening[: opening.index("What to do")] and "were not told" in opening
    for words in ("drift = 0.4", "1.25 at day 1", "share reported", "sd of the log 0.375"):
        assert words in assumptions


def test_a_robust_form_shows_each_gain_in_each_world(tmp_path):
    flags = {"randomize": True, "surveillance": True, "robust": True}
    quick = QUICK | {"skip": "threshold,rule,mpc,plan"}
    result = evaluate(wager(0.3), {"mine": lambda seen: 1}, episodes=8, **flags, **quick)
    page = text_of(result.write_report(tmp_path))
    rows = csv.DictReader((tmp_path / "worlds.csv").read_text("utf-8-sig").splitlines())
    gains = {(row["policy"], row["world"]): float(row["gain"]) for row in rows}
    assert len({world for _, world in gains}) == 10 and (tmp_path / "worlds.png").exists()
    # No fault changes these costs, so the plan in two stages is the best in every world.
    own = [gain for (name, _), gain in gains.items() if name == "staged, 2 stages"]
    assert own == pytest.approx([1] * 10) and gains["none", "assumed"] < 0
    assert gains["mine", "lateness-2"] == 0
    assert "Over 10 set worlds, with 2 episodes in each, its gain is 1.00" in page
