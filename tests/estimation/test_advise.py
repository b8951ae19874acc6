from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs import InputError, ModelWarning
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.envs.registry import make_task
from epi_envs.estimation.options import loads
from epi_envs.estimation.wording import options_table
from epi_envs.models import covid_regions
from epi_envs.policies.rollout import transitions


@pytest.fixture(scope="module")
def advice(rising):
    return rising.advise()


def test_the_options_stand_side_by_side(advice):
    table, level = advice.table, advice.levels["distancing"]
    assert list(table.index) == ["advised", "present", "nothing", "more", "less"]
    assert 0.2 <= level <= 0.4  # R is 1.4, and an infection costs $1,000
    expected = [level, 0, 0, min(level + 0.1, 0.4), level - 0.1]
    np.testing.assert_allclose(table.distancing, expected)
    parts = table.intervention_cost + table.illness_cost + 50_000 * table.health_loss
    np.testing.assert_allclose(table.net_cost, parts, rtol=1e-4)
    assert table.chance_best.sum() == 1 and table.chance_best["advised"] > 0.5
    assert table.net_cost.idxmin() == "advised"
    assert table.load_ill["nothing"] > table.load_ill["advised"] > 0


def test_the_cost_of_a_last_step_is_that_of_the_epidemic_itself(estimate, epidemic):
    table = estimate(epidemic(), horizon=1).advise({"distancing": 0.2}).table
    for option, cut in (("advised", 0.2), ("nothing", 0)):
        new = epidemic(11, lambda day, cut=cut: 0.29 * (1 - cut * (day >= 70))).new[-7:].sum()
        assert table.intervention_cost[option] == pytest.approx(7 * 20 * cut**2, rel=0.01)
        assert table.health_loss[option] == pytest.approx(0.02 * new / 5e6, rel=0.1)


def test_the_worth_of_health_changes_the_answer(estimate, epidemic, advice):
    assert estimate(epidemic(), params={"wtp": 100}).advise().levels == {"distancing": 0}
    best = advice.what_if["best"]
    assert best["as assumed"] == "advised" and advice.what_if["changes"].any()
    assert best["health is worth half as much (wtp)"] != "more"
    assert best["transmission falls by a fifth"] != "more" and (advice.what_if.saves >= 0).all()


def test_the_page_has_the_answer_the_charts_and_the_notice(estimate, epidemic, declare, tmp_path):
    advice = estimate(epidemic(), model=declare("<b>Mine</b>")).advise()
    text = advice.write_report(tmp_path).read_text("utf-8")
    assert advice.answer[0].startswith("For the week from 2024-03-11") and advice.answer[0] in text
    for words in ("research tool", "What would change the answer", "half the effect", "no change"):
        assert words in text
    assert text.count("data:image/png") == 2 and "<b>Mine" not in text
    written = pd.read_csv(tmp_path / "options.csv", index_col="option")
    np.testing.assert_allclose(written.net_cost, advice.table.net_cost)


def test_nothing_is_recommended_where_the_model_cannot_follow(estimate, absurd, tmp_path):
    with pytest.warns(ModelWarning):
        advice = estimate(absurd).advise()
    assert advice.levels is None and advice.table.empty
    text = advice.write_report(tmp_path).read_text("utf-8")
    assert text.index("cannot follow cases") < text.index("Nothing is recommended")
    assert "The options" not in text and not (tmp_path / "projection.csv").exists()


def test_doses_are_not_advised_before_there_is_a_vaccine():
    steps = epi_envs.simulate("covid-ages").head(3)
    data = pd.DataFrame({"step": [1, 2, 3], "hospital": steps.filter(regex="^H_").sum(axis=1)})
    now = epi_envs.estimate("covid-ages", data.round(), horizon=2)
    assert now.advise({"doses": 1, "work": 0.5}).answer[0].endswith(": close 50% of workplaces.")


@pytest.fixture(scope="module")
def played():
    """The table of an episode's first steps under a shipped agent, and the levels of the next."""
    env, rows = "sir-stringency-uncertain", []
    simulator = Simulator(make_task(env))
    for _ in transitions(simulator, epi_envs.load_agent(env, "apg"), simulator.reset(3)):
        rows.append([simulator.steps_taken, simulator.reports[0, 0], simulator.levels[0, 0]])
    return pd.DataFrame(rows, columns=["step", "reported", "stringency"])


def test_an_agent_advises_what_it_would_have_done(played):
    changes = [n for n in np.flatnonzero(played.stringency.diff().fillna(0)) if n > 4]
    for steps in changes[:2]:
        now = epi_envs.estimate("sir-stringency-uncertain", played[:steps], counts="new")
        assert now.advise("apg").levels == {"stringency": played.stringency[steps]}
    assert changes


def test_an_agent_is_offered_only_for_its_own_task_and_dates(played, make_agent, tmp_path):
    def estimate(data, **keywords):
        return epi_envs.estimate("sir-stringency-uncertain", data, counts="new", **keywords)

    with pytest.raises(InputError, match="another task"):
        estimate(played[:20], params={"wtp": 1}).advise("apg")
    with pytest.raises(InputError, match="the data have others"):
        estimate(played[10:20]).advise("apg")
    now = estimate(played[:20])
    own = make_agent(tmp_path, "sir-stringency-uncertain", scenario=now.scenario)
    assert now.advise(own).levels
    with pytest.raises(InputError, match="another day"):
        estimate(played[:21]).advise(own)
    with pytest.raises(InputError, match="apg"):
        epi_envs.simulate("sir-stringency-uncertain", "apg", scenario=now.scenario)


def test_of_many_regions_the_fullest_hospitals_are_shown():
    task = Task.create(covid_regions.model)
    figures = dict.fromkeys(["net_cost", "intervention_cost", "health_loss", "chance_best"], 1.0)
    for name in loads(task):
        figures |= {f"load_{name}": 2.0 if "Liege" in name else 0.1, f"chance_over_{name}": 0.0}
    table = pd.DataFrame([figures], index=["advised"])
    shown = options_table(task, SimpleNamespace(table=table, same_as={"advised": "advised"}))
    assert "Liege" in shown.header[5] and shown.rows[0][5] == "200%"
    assert "fullest 3 of 11" in shown.note
