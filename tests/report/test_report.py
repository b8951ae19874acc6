import csv
import json
import re
from base64 import b64decode
from html.parser import HTMLParser

import numpy as np
import pytest

from epi_envs.analysis.comparison import compare
from epi_envs.declare import Model
from epi_envs.engine.problem.task import Task
from epi_envs.envs.registry import make_task
from epi_envs.errors import InputError
from epi_envs.policies.policy import Steer
from epi_envs.report.figures import png
from epi_envs.report.folder import MANIFEST, fresh_folder, write_folder
from epi_envs.report.page import FILES
from epi_envs.report.plots import courses, policy_figure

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
    assert embedded == {file.read_bytes() for file in folder.glob("*.png")} and len(embedded) == 8
    assert {link.removeprefix("#") for link in page.values("href")} <= set(page.values("id"))

    policies = result["policies"]
    short = policies["ppo"]["net_cost"] - policies["optimal"]["net_cost"]
    opening = page.text[: page.text.index("Policies, best first")]
    assert "The best policy is the optimal plan" in opening and "not policy advice" in opening
    assert f"The agent ppo falls short of optimal by ${short:,.0f} a head" in opening
    assert re.search(r"sharing_rate.*10.*1/year.*published", page.text)
    assert "The endemic state of a group" in page.text and "R0 is 4.5" in page.text

    saved = {row["policy"]: float(row["net_cost"]) for row in rows(folder / "policies.csv")}
    assert saved == {name: figures["net_cost"] for name, figures in policies.items()}
    ranked = json.loads(cli("icer", folder / "cost-effectiveness.csv", "--json").out)
    assert [r["status"] for r in ranked] == [policies[r["strategy"]]["status"] for r in ranked]
    again = cli("evaluate", "--env", "hcv", "--scenario", folder / "scenario.yaml", "--no-report")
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
    flags = "--episodes 3 --skip mpc --draws 100 --frontier-wtp 5e4 --out out"
    finished = cli("evaluate", "--env", "hcv-uncertain", "--scenario", "s.yaml", *flags.split())
    assert finished.code == 0, finished.err
    assert AWKWARD in finished.out and "worst 10%" in finished.out
    page = Page(tmp_path / "out/report.html")
    assert not page.tags & {"script", "b"}
    assert AWKWARD in page.text and "<b>cases.csv" in page.text
    assert {file.name for file in (tmp_path / "out").iterdir()} == {*FILES, MANIFEST}
    assert f"'{AWKWARD}" in [row["policy"] for row in rows(tmp_path / "out/policies.csv")]
    assert f"'{AWKWARD}" in rows(tmp_path / "out/acceptability.csv")[0]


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
    comparison = compare(Task.create(m), skip=["optimal", "threshold"])
    susceptible, infected = courses.compartments(comparison).axes
    assert infected.get_title() == "infected (6 compartments)"
    assert susceptible.lines[0].get_ydata() + infected.lines[0].get_ydata() == pytest.approx(600)
    maps = courses.levers(comparison)
    assert np.all(maps.axes[0].collections[0].get_array() == 100)
    assert png(maps).startswith(b"\x89PNG")
