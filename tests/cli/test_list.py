import json

import pytest

from epi_envs.envs import registry
from epi_envs.policies.agent import all_shipped

OWN = """
from epi_envs.declare import Model
from epi_envs.envs.registry import register

m = Model("listed", title="[bold]mine[/bold]", time_unit="week", health_unit="QALY", wtp=1)
S = m.compartment("S", 99, role="susceptible")
I = m.compartment("I", 1, role="infected")
m.flow(S, I, m.parameter("beta", 0.5, "1/week", description="[red]contact") * I / 100)
m.flow(I, S, m.lever("cure", "1/week"))
m.scenario("default", steps=5, step_length=2, levers={"cure": {"levels": [0, 2]}})
register(m, "my/Listed-v0")
"""


def test_the_overview_has_every_id_and_shipped_agent(cli):
    listed = json.loads(cli("list", "--json").out)
    ids = {each["name"]: each["id"] for each in listed["environments"]}
    assert ids["malaria-uncertain"] == "epi/MalariaUncertain-v0"
    assert len(listed["agents"]) == len(all_shipped())
    text = cli("list").out
    assert all(each in text for each in ids.values())


def test_one_environment_shows_its_scenarios_values_and_thresholds(cli):
    found = json.loads(cli("list", "epi/Malaria-v0", "--scenario", "paper", "--json").out)
    assert found["r0"] == pytest.approx(18.414, abs=5e-4)
    assert [e["stable"] for e in found["equilibria"]] == [False, True]
    assert found["parameters"]["mu_v"]["value"] == 0.000710736
    assert found["parameters"]["mu_v"]["source"] == "published"
    assert found["levers"]["treatment"]["levels"] == [0, 0.1, 0.1904, 0.5, 1]
    assert found["reward"] == "quadratic"


def test_the_text_follows_changed_parameters(cli):
    text = cli("list", "sir-stringency", "--param", "beta=0.08636").out
    assert "R0 is 2.0000" in text and "set by the user" in text and "continuum" in text


def test_a_users_model_is_listed_with_its_text_as_written(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "ENTRIES", dict(registry.ENTRIES))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "listed_model.py").write_text(OWN)
    text = cli("list", "listed_model:my/Listed-v0").out
    for expected in ("[red]contact", "5 steps of 2 weeks", "R0 is infinite", "less from 0.5"):
        assert expected in text
    assert json.loads(cli("list", "listed", "--json").out)["r0"] is None


def test_a_stratified_model_is_listed_by_group_and_has_no_paper(cli):
    text = cli("list", "covid-ages").out
    assert "R0 is 2.870" in text and "0.389; 0.818; 0.849; 0.74" in text
    assert text.count("/dt = ") == 9 and "contacts_home_0_19" not in text
    assert "no one paper's model" in cli("reproduce", "covid-ages-uncertain").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["malria"], "Did you mean 'malaria'"),
        (["hcv", "--scenario", "papr"], "Did you mean 'paper'"),
        (["--scenario", "paper"], "Name it"),
    ],
)
def test_a_mistake_gets_one_message(cli, arguments, message):
    finished = cli("list", *arguments)
    assert (finished.code, finished.out) == (2, "")
    assert message in finished.err
