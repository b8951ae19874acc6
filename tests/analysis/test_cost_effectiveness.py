import csv
import json
from fractions import Fraction
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epi_envs.analysis.cost_effectiveness import preferred, rank
from epi_envs.errors import InputError

STATUS = {"ND": "frontier", "D": "dominated", "ED": "extendedly-dominated"}
tables = st.lists(st.tuples(st.integers(-6, 6), st.integers(-6, 6)), min_size=1, max_size=8)


def ranked(points):
    return rank([str(i) for i in range(len(points))], *zip(*points, strict=True))


def status_by_definition(point, points):
    cost, effect = point
    if any(c <= cost and e >= effect and (c, e) != point for c, e in points):
        return "dominated"
    for (c1, e1), (c2, e2) in product(points, points):
        if e1 < effect < e2 and c1 + Fraction(effect - e1, e2 - e1) * (c2 - c1) < cost:
            return "extendedly-dominated"
    return "frontier"


@given(tables)
@settings(max_examples=400)
def test_statuses_follow_the_definitions(points):
    for each in ranked(points):
        assert each.status == status_by_definition(points[int(each.strategy)], points)


@given(tables, st.integers(0, 80))
def test_the_preferred_strategy_has_the_most_net_benefit(points, tenths):
    wtp = tenths / 10
    most = max(wtp * effect - cost for cost, effect in points)
    assert preferred(ranked(points), wtp).net_monetary_benefit(wtp) == pytest.approx(most)


def test_identical_strategies_share_a_status_and_an_icer():
    found = ranked([(0, 0), (0, 0), (9, 1), (9, 1), (10, 2), (10, 2)])
    assert [(each.status, each.icer) for each in found] == [
        *[("frontier", None)] * 2,
        *[("extendedly-dominated", None)] * 2,
        *[("frontier", 5)] * 2,
    ]


def test_decimals_on_one_line_are_all_on_the_frontier():
    assert [each.icer for each in ranked([(1, 0.1), (2, 0.2), (3, 0.3), (4, 0.4)])] == [
        None,
        *[10] * 3,
    ]


@pytest.mark.parametrize("point", [(float("nan"), 1), (1, float("inf")), (1e300, 1e-300)])
def test_what_cannot_be_ranked_is_named(point):
    with pytest.raises(InputError, match="'1'"):
        ranked([(0, 0), point])


@pytest.mark.parametrize("case", ["herc_six_strategies", "hiv_screening", "sick_sicker"])
def test_published_cases(cli, public_data, case):
    path = public_data / "cea" / f"{case}.csv"
    ours = {row["strategy"]: row for row in json.loads(cli("icer", path, "--json").out)}
    published = list(csv.DictReader(path.read_text().splitlines()))
    assert len(ours) == len(published)
    for row in published:
        icer = (
            pytest.approx(float(row["expected_icer"]), rel=1e-3) if row["expected_icer"] else None
        )
        assert ours[row["strategy"]]["status"] == STATUS[row["expected_status"]]
        assert ours[row["strategy"]]["icer"] == icer


def test_icer_reads_a_spreadsheets_table_and_names_the_choice(cli, tmp_path):
    (tmp_path / "t.csv").write_text(
        "Strategy;Cost;QALYs\n[bold]new;€3.000,50;2,5\nold;€1.000,50;2\nworse;€4.000,00;1\n",
        encoding="utf-8-sig",
    )
    rows = json.loads(cli("icer", "t.csv", "--wtp", 5000, "--json").out)
    assert [(r["strategy"], r["status"], r["icer"], r["net_monetary_benefit"]) for r in rows] == [
        ("old", "frontier", None, 8999.5),
        ("[bold]new", "frontier", 4000, 9499.5),
        ("worse", "dominated", None, 1000),
    ]
    assert "[bold]new has the most" in cli("icer", "t.csv", "--wtp", 5000).out
    assert "old has the most" in cli("icer", "t.csv", "--wtp", 3999).out


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("strategy,cost,effect\na,1,1\n", ["--wtp", "nan"], "--wtp"),
        ("strategy,cost,effect\na,1,1\n", ["--wtp", "-1"], "--wtp"),
        ("strategy,cost,effect\n", [], "t.csv"),
        ("strategy,cost\na,1\n", [], "effect"),
    ],
)
def test_icer_refuses_bad_input(cli, tmp_path, text, flags, cause):
    (tmp_path / "t.csv").write_text(text)
    finished = cli("icer", "t.csv", *flags)
    assert (finished.code, finished.out) == (2, "")
    assert cause in finished.err
