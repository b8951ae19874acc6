import csv
import json
import re
from base64 import b64decode
from html.parser import HTMLParser

import numpy as np
import pytest

from epi_envs import evaluate
from epi_envs.analysis.comparison import Comparison, compare
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError
from epi_envs.policies.baselines import scenario_policies
from epi_envs.policies.interpretable import read_policy
from epi_envs.policies.policy import Steer
from epi_envs.policies.rollout import rollout
from epi_envs.report import strata
from epi_envs.report.figures import png
from epi_envs.report.folder import MANIFEST, fresh_folder, write_folder
from epi_envs.report.page import FILES
from epi_envs.report.plots import adoption, courses, policy_figure
from epi_envs.report.tables import csv_bytes

AWKWARD = r"=1+1 <script>$\frac{$ 中"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [value for name, value in self.attributes if name == attribute]


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_the_report_stands_alone_and_agrees_with_its_files(cli, make_agent, tmp_path):
    make_agent(tmp_path / "run", action=19)
    result = json.loads(cli("evaluate", "--run", "run", "--json").out)
    folder = (tmp_path / result["report"]).parent
    page = Page(folder / "report.html")
    assert folder == tmp_path / "reports/hcv"
    assert {file.name for file in folder.iterdir()} <= {*FILES, MANIFEST}
    embedded = {b64decode(s.removeprefix("data:image/png;base64,")) for s in page.values("src")}
    assert embedded == {file.read_bytes() for file in folder.glob("*.png")} and len(embedded) == 11
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))

    policies = result["policies"]
    opening = page.text[: page.text.index("Policies, best first")]
    assert "The best policy is the optimal plan" in opening and "not policy advice" in opening
    assert policies["ppo"]["gain"] == 0 and "; 0.0% for ppo." in opening
    assert re.search(r"sharing_rate.*10.*1/year.*published", page.text)
    assert "The endemic state of a group" in page.text and "R0 is 4.5" in page.text

    assert re.search(r"programme_price.*700.*\$, 2016.*463 to 2,000", page.text)
    assert result["sensitivity"]["tornado"][0]["parameter"] in page.text

    # The page opens with the shortest that wins 90%, and its file wins as much when played.
    enough = [row for row in rows(folder / "simplicity.csv") if float(row["gain"]) >= 0.9]
    first = min(enough, key=lambda row: int(row["size"]))
    task = make_task("hcv")
    shortest = read_policy(folder / first["file"], task)
    won = policies["best-fixed"]["net_cost"] - rollout(task, shortest).objective[0]
    assert f"fixed levels by ${won:,.0f} a head" in opening and first["file"] in page.text
    assert all(what[1:] in opening for _, what in shortest.lines())

    saved = {row["policy"]: float(row["net_cost"]) for row in rows(folder / "policies.csv")}
    assert saved == {name: figures["net_cost"] for name, figures in policies.items()}
    ranked = json.loads(cli("icer", folder / "cost-effectiveness.csv", "--json").out)
    assert [r["status"] for r in ranked] == [policies[r["strategy"]]["status"] for r in ranked]
    flags = "evaluate --env hcv --no-report --skip staged,rule --scenario"
    again = cli(*flags.split(), folder / "scenario.yaml")
    assert "\nstaged" not in again.out and "\nrule" not in again.out
    assert f"{policies['optimal']['net_cost']:,.1f}" in again.out


def test_users_text_stays_text_in_an_uncertain_report(cli, tmp_path):
    scenario = {
        "steps": 6,
        "step_length": 1,
        "description": AWKWARD,
        "policies": {AWKWARD: {"treatment": 0.1}},
        "provenance": {"data": [{"file": "<b>cases.csv"}]},
    }
    (tmp_path / "s.yaml").write_text(json.dumps(scenario))
    flags = "--episodes 3 --skip mpc --stages 2 --rules 2 --draws 100 --frontier-wtp 5e4 --out out"
    finished = cli("evaluate", "--env", "hcv-uncertain", "--scenario", "s.yaml", *flags.split())
    assert finished.code == 0, finished.err
    assert AWKWARD in finished.out and "worst 10%" in finished.out
    page = Page(tmp_path / "out/report.html")
    assert not page.tags & {"script", "b"}
    assert AWKWARD in page.text and "<b>cases.csv" in page.text
    written = {file.name for file in (tmp_path / "out").iterdir()} - {MANIFEST}
    assert {"behaviour.png", "advantages.png", "frontier.png", "rule.yaml"} <= written <= {*FILES}
    assert f"'{AWKWARD}" in [row["policy"] for row in rows(tmp_path / "out/policies.csv")]
    assert f"'{AWKWARD}" in rows(tmp_path / "out/acceptability.csv")[0]


def test_a_limit_decides_who_is_best_and_its_excess_is_shown(tmp_path):
    m = Model("wards", time_unit="day", health_unit="QALY", wtp=1)
    S, I = m.compartment("S", 9900, role="susceptible"), m.compartment("I", 100, role="infected")
    u = m.lever("distancing", "share")
    infection = m.flow(S, I, m.parameter("beta", 0.3, "1/day") * (1 - u) * I / 1e4)
    m.flow(I, m.compartment("R", 0), 0.15)
    price = m.parameter("price", 1e4, "$/day", "assumed", "price of <i>distancing", year=2020)
    m.vary(price, by=0.5)
    m.costs(intervention=price * u * (1 + u), health=15 * infection)
    m.limit("beds", I, at_most=1200)
    m.chart(AWKWARD, I, against={AWKWARD: 1200})
    m.scenario("default", steps=8, step_length=14, levers={"distancing": {"levels": [0, 0.4, 0.8]}})
    result = evaluate(m, rules=3, draws=100)
    page = Page(result.write_report(tmp_path))
    # Unchecked, S + I − (γN/β)·ln S stays as it is, and I peaks at S = γN/β.
    peak = 1e4 - 5000 + 5000 * np.log(5000 / 9900)
    assert result.table.loc["none", "excess_beds"] == pytest.approx(peak - 1200, rel=0.02)
    assert re.search(rf"none !.*{result.table.loc['none', 'excess_beds']:.0f}", page.text)
    assert "only by breaking a limit: doing nothing" in page.text and "$, 2020" in page.text
    assert result.evaluation.sensitivity.best != "none" and (tmp_path / "tornado.png").exists()
    assert not page.tags & {"script", "i"} and f"time over {AWKWARD}" in page.text
    assert rows(tmp_path / "charts.csv")[0]["chart"] == f"'{AWKWARD}"


def test_covid_by_age_is_shown_by_age_under_the_named_baselines():
    task = make_task("covid-ages")
    comparison = Comparison(task, 1, 0)
    comparison.add("none", "baseline", Steer(task, [0] * 7))
    comparison.add("best-fixed", "baseline", Steer(task, [0, 0, 0.75, 0, 0, 1, 0.5]))
    for name, policy in scenario_policies(task).items():
        comparison.add(name, "scenario", policy)
    titles = {axes.get_title() for axes in courses.charts(comparison, []).axes}
    assert {"Doses a day\nworkers-first", "In hospital\nclose-when-hospitals-fill"} <= titles

    hospital, deaths, _ = strata.peak_tables(Evaluation(comparison))
    last = comparison.played["none"].trajectories.states[-1, 0]
    dead = [n for name, n in zip(task.model.compartments, last, strict=True) if name[:2] == "D_"]
    shown = next(row[1:] for row in deaths.rows if row[0] == "none")
    assert shown == [f"{n:,.0f}" for n in (*dead, sum(dead))]
    assert hospital.header[-3:] == ["70+", "together", "time over spare beds"]

    began = {}
    for policy, chart, ages, time, value in strata.chart_rows(comparison):
        if chart == "Doses a day" and value > 1000:
            began.setdefault(policy, {}).setdefault(ages, time)
    assert min(began["oldest-first"], key=began["oldest-first"].get) == "70+"
    assert min(began["workers-first"], key=began["workers-first"].get) == "20-49"


def test_the_chart_of_behaviour_shows_where_a_policy_switches(tmp_path):
    task = make_task("hcv")
    (tmp_path / "rule.yaml").write_text(
        "rule:\n"
        "  - {when: infected >= 20000, set: {sharing_reduction: 0.76, treatment: 0.2}}\n"
        "  - {when: otherwise, set: {sharing_reduction: 0.19, treatment: 0.2}}\n"
    )
    comparison = Comparison(task, 1, 0)
    comparison.add("mine", "given", read_policy(tmp_path / "rule.yaml", task))
    mesh = adoption.behaviour(comparison, "mine").axes[0].collections[0]
    edges, levels = mesh.get_coordinates()[:, 0, 1], mesh.get_array()
    assert levels[edges[:-1] > 20_000].compressed() == pytest.approx(0.76)
    assert levels[edges[1:] < 20_000].compressed() == pytest.approx(0.19)
    assert np.ptp(levels.compressed()) == pytest.approx(0.57)


def test_a_users_file_stops_the_report_before_any_work(cli, tmp_path):
    (tmp_path / "levers.csv").write_text("mine")
    finished = cli("evaluate", "--env", "hcv", "--out", ".")
    assert finished.code == 2 and "levers.csv would be replaced" in finished.err
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("levers.csv", "mine")]


def test_only_our_own_unchanged_files_are_replaced_or_removed(tmp_path):
    write_folder(tmp_path, {"kept": b"1", "stale": b"1", "edited": b"1", "apart": b"1"})
    (tmp_path / "edited").write_text("mine")
    (tmp_path / "other").write_text("mine")
    with pytest.raises(InputError, match="edited would be replaced"):
        write_folder(tmp_path, {"kept": b"2", "edited": b"2"})
    write_folder(tmp_path, {"kept": b"3"}, stale=["kept", "stale", "edited", "other"])
    left = {file.name: file.read_text() for file in tmp_path.iterdir() if file.name != MANIFEST}
    assert left == {"kept": "3", "apart": "1", "edited": "mine", "other": "mine"}


@pytest.mark.parametrize("text", ["{", "[]", '{"format": 1}', '{"format": 1, "files": [[[], 1]]}'])
def test_a_damaged_list_of_files_is_named(tmp_path, text):
    (tmp_path / MANIFEST).write_text(text)
    with pytest.raises(InputError, match="damaged"):
        write_folder(tmp_path, {"a": b""})


def test_default_folders_never_repeat(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [fresh_folder("hcv").name for _ in range(2)] == ["hcv", "hcv-2"]


def test_one_policys_figure_shows_its_levels_with_units():
    task = make_task("hcv")
    figure = policy_figure(task, Steer(task, [0.38, 0.1]), Steer(task, [0, 0]), name="mine")
    prevalence, sharing, treatment = figure.axes
    assert [set(axes.lines[0].get_ydata()) for axes in (sharing, treatment)] == [{0.38}, {0.1}]
    mine, planned = (line.get_ydata() for line in prevalence.lines)
    assert mine[0] == pytest.approx(52.28) and mine[-1] < planned[-1]
    assert "1/year" in treatment.get_ylabel() and treatment.get_xlabel() == "time (years)"


def test_a_large_model_is_drawn_by_role_and_its_levers_as_maps():
    m = Model("towns", time_unit="day", health_unit="QALY", wtp=1)
    for i in range(6):
        S = m.compartment(f"S_{i}", 90, role="susceptible")
        I = m.compartment(f"I_{i}", 10, role="infected")
        m.flow(S, I, I / 500)
        m.flow(I, S, m.lever(f"cure_{i}", "1/day"))
        m.costs(health=I)
    levers = {name: {"levels": [0, 0.3]} for name in m.levers}
    m.scenario("default", steps=4, step_length=1, levers=levers)
    comparison = compare(Task.create(m), skip=["optimal", "threshold", "staged", "rule"])
    susceptible, infected = courses.compartments(comparison).axes
    assert infected.get_title() == "infected (6 compartments)"
    assert susceptible.lines[0].get_ydata() + infected.lines[0].get_ydata() == pytest.approx(600)
    maps = courses.levers(comparison)
    assert np.all(maps.axes[0].collections[0].get_array() == 100)
    assert png(maps).startswith(b"\x89PNG")


@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1+1"])
def test_a_spreadsheet_runs_no_text_and_still_gets_numbers(text):
    lines = csv_bytes(["name", "cost"], [[text, -2]]).decode("utf-8-sig").splitlines()
    assert lines[1] == f"'{text},-2"
