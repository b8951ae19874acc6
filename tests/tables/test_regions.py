"""The two tables of `regional_model`."""

import warnings

import gymnasium as gym
import pandas as pd
import pytest

import epi_envs
from epi_envs import InputError, ModelWarning

PEOPLE = "region,population\nForlì-Cesena,400000\nL'Aquila,300000\nNA,3000000\n"
TRIPS = "origin,destination,commuters\nForlì-Cesena,NA,1200\nNA,L'Aquila,70\n"
MATRIX = [[0, 0, 1200], [0, 0, 0], [0, 70, 0]]


@pytest.fixture
def build(tmp_path):
    def built(people=PEOPLE, trips=TRIPS, outbreak="NA", **keywords):
        files = tmp_path / "people.csv", tmp_path / "trips.csv"
        for file, text in zip(files, (people, trips), strict=True):
            file.write_text(text, "utf-8")
        return epi_envs.regional_model(*files, outbreak, **keywords)

    return built


def values(model, group):
    names = model.groups[group]
    return (
        pd.DataFrame(names).map(lambda name: model.parameters[name].value).squeeze().values.tolist()
    )


@pytest.mark.parametrize(
    ("people", "trips", "keywords", "warning"),
    [
        (PEOPLE, TRIPS, {}, None),
        (PEOPLE, "To;From;Flow\nna;FORLI CESENA;1 200\nL’Aquila;NA;70\n", {}, None),
        (PEOPLE.replace("region", "Sigla"), TRIPS, {"columns": {"region": "Sigla"}}, None),
        (PEOPLE, TRIPS + "L'Aquila,NA,-\n", {"missing": "zero"}, None),
        (PEOPLE + "Total,3700000\n", TRIPS, {}, "totals"),
        (PEOPLE, TRIPS + "Total,NA,1200\nNA,Total,70\n", {}, "totals"),
        (PEOPLE.replace("\n", "\nItalia,3700000\n", 1), TRIPS, {}, "the sum of the others"),
        (PEOPLE, TRIPS + "NA,NA,900000\n", {}, "900,000 people who commute within"),
    ],
)
def test_tables_as_people_save_them(build, people, trips, keywords, warning):
    with warnings.catch_warnings(record=True, action="always") as heard:
        model = build(people, trips, **keywords)
    assert [warning in str(each.message) for each in heard] == [True] * bool(warning)
    assert model.dimensions["region"] == ("Forlì-Cesena", "L'Aquila", "NA")
    assert values(model, "people") == [400_000, 300_000, 3_000_000]
    assert values(model, "commuters") == MATRIX
    assert values(model, "initial_I") == [0, 0, 3000]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"trips": TRIPS + "Aquila,NA,5\n"}, "line 4.*'Aquila' is not in .*L'Aquila"),
        ({"trips": TRIPS + "L'Aquila,NA,-5\n"}, "line 4.*L'Aquila to NA has a negative count, -5"),
        ({"trips": TRIPS + "L'Aquila,NA,\n"}, "L'Aquila to NA has no count"),
        ({"trips": TRIPS + "L'Aquila,NA,300001\n"}, "300,001 commuters from L'Aquila.*300,000"),
        ({"trips": TRIPS + "na,l'aquila,3\n"}, "line 4: na to l'aquila is there twice.*line 3"),
        ({"people": PEOPLE + "Forli-Cesena,7\n"}, "'Forli-Cesena' is there twice"),
        ({"people": PEOPLE + "Lodi,-7\n"}, "Lodi has a negative count"),
        ({"people": PEOPLE + "Lodi,0\n"}, "Lodi has 0 people"),
        ({"people": PEOPLE + ",7\n"}, "line 5.*has no name"),
        ({"people": PEOPLE + "L Aquila,7\n"}, "differ in their letters.*L'Aquila.*L Aquila"),
        ({"outbreak": ["Lodi"]}, "outbreak: the region 'Lodi' is not in"),
        ({"outbreak": []}, "at least one region"),
        ({"columns": {"region": "Sigla"}}, "Sigla"),
        ({"name": "covid-regions"}, "built-in"),
    ],
)
def test_faults_are_refused_by_name(build, given, message):
    with pytest.raises(InputError, match=message):
        build(**given)


def test_frames_with_numeric_codes_give_an_environment(own_registry):
    people = pd.DataFrame({"region": ["01", "02", "10"], "population": [5000, 4000, 3000]})
    trips = pd.DataFrame({"origin": [2], "destination": [1], "commuters": [500]})
    with pytest.warns(ModelWarning, match="nobody commutes to or from 10"):
        model = epi_envs.regional_model(people.set_index("region"), trips, outbreak=[1])
    epi_envs.register(model, "my/Coded-v0")
    env = gym.make("my/Coded-v0")
    env.reset(seed=0)
    env.step([0] * 6)
    state = env.unwrapped.state
    assert state["E_01"] > state["E_02"] > state["E_10"] == 0
