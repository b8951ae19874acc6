"""Many strata in the report and in `render`, against what each region pays by hand."""

import csv
import html

import numpy as np
import pytest
from matplotlib.figure import Figure

from epi_envs import evaluate
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.charts import name_rows
from epi_envs.envs.single import EpidemicEnv
from epi_envs.policies.interpretable.guideline import levels_in_words
from epi_envs.report.plots import maps

AWKWARD = r"=<b>$\frac{$"
NAMES = [AWKWARD, *"ABCDEFGHI"]


def declared():
    """Only the first has cases, which stay as they are. Closing it saves the others 10 a head."""
    m = Model("spillover", time_unit="day", health_unit="QALY", wtp=1)
    region = m.strata("region", NAMES)
    S = m.compartment("S", [900] + [1000] * 9, role="susceptible", over=region)
    I = m.compartment("I", [100] + [0] * 9, role="infected", over=region)
    u = m.lever("closure", "share", says="close {percent} of {stratum}", over=region)
    m.flow(S, I, m.parameter("beta", 0, "1/day") * (1 - u) * I)
    m.parameter("travel", np.eye(10), "1", over=(region, region))
    harm = region.of([0] + [25] * 9) * (1 - u[AWKWARD]) * I.sum()
    m.costs(intervention=region.of([500] + [5000] * 9) * u, illness=harm)
    m.scenario("default", steps=4, step_length=1, levers={"closure": [0, 0.5, 1]})
    return m


MODEL = declared()


def test_the_report_says_who_loses_and_draws_them_against_time(tmp_path):
    result = evaluate(MODEL, skip=["threshold", "staged", "rule"], draws=0)
    page = result.write_report(tmp_path).read_text("utf-8")
    # One closure for all would cost more than it saves, so the national plan does nothing.
    assert [*result.by_stratum["optimal"]] == pytest.approx([2] + [0] * 9, rel=1e-3)
    assert [*result.by_stratum["national"]] == pytest.approx([0] + [10] * 9, rel=1e-3)
    text = html.unescape(page)
    loses = f"Against the best national plan, 1 of the 10 loses: {AWKWARD} pays $2.00 a head more"
    assert text.count(loses) == 2 and "<b>" not in page
    assert "Those that gain save $10.00 a head, and 2.2% of that would make the loss good" in text
    assert "travel[region,region]" in text and "travel_A_B" not in text
    saved = list(csv.DictReader((tmp_path / "strata.csv").read_text("utf-8-sig").splitlines()))
    assert (saved[0]["stratum"], float(saved[0]["people"])) == (f"'{AWKWARD}", 1000)

    closure, prevalence, *_ = maps.maps(result.evaluation.comparison, ["optimal", "none"]).axes
    assert closure.collections[0].get_array().tolist() == [[100] * 4] + [[0] * 4] * 9
    assert prevalence.collections[0].get_array()[:, 0].tolist() == pytest.approx([10] + [0] * 9)
    assert [name.get_text() for name in closure.get_yticklabels()] == NAMES


def test_render_has_maps_and_a_table():
    frames, text = (EpidemicEnv(MODEL, mode, multi_discrete=True) for mode in ("rgb_array", "ansi"))
    for env in (frames, text):
        env.reset()
        first = env.render()
        env.step([1] + [0] * 9)
    assert frames.render().shape[2] == 3 and first != text.render()
    panels = frames._viewer._panels
    assert panels.charts[0].collections[0].get_array()[:2, 0].tolist() == pytest.approx([10, 0])
    assert panels.levers.collections[0].get_array()[:2, 0].tolist() == [50, 0]
    header, row = (line.split() for line in text.render().splitlines()[1:3])
    assert (header, row) == (["S", "I", "closure"], [AWKWARD, "900", "100", "0.5"])


def test_where_not_all_names_fit_the_weightiest_are_shown_apart():
    axes, weights = Figure().subplots(), np.zeros(107)
    weights[[50, 51]] = 2, 1
    name_rows(axes, [f"region {i}" for i in range(107)], 2, weights)
    rows = axes.get_yticks()
    assert 50 in rows and 51 not in rows and len(rows) > 15
    assert np.diff(rows).min() * 2 * 72 / 107 >= axes.get_yticklabels()[0].get_fontsize()


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ([1] * 10, "close 100% of each region"),
        ([0.5, 0, 1, 0.5] + [0] * 6, f"close 100% of B; close 50% of {AWKWARD} and C"),
        ([1, 0, 0] + [1] * 7, "close 100% of each region but A and B"),
        (np.arange(10) / 10, "set closure to between 0.1 and 0.9 in 9 of the 10, highest in I"),
    ],
)
def test_each_level_of_many_levers_is_said_once(levels, words):
    assert levels_in_words(Task.create(MODEL), np.array(levels, float)) == words
