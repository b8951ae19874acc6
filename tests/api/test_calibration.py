import json

import gymnasium as gym
import pandas as pd
import pytest

from epi_envs.api.calibration import calibrate, icer
from epi_envs.errors import InputError

SURVEYS = pd.DataFrame({"year": range(5), "share": [0.144, 0.160, 0.171, 0.178, 0.182]})
FIT = {"fit": "transmission", "columns": {"I_a+I_s": "share"}, "levers": {"screening": 0.35}}
FLAGS = ("--fit", "transmission", "--column", "I_a+I_s=share", "--lever", "screening=0.35")


def test_a_dataframe_gives_the_commands_fit_and_a_scenario(cli, write, tmp_path):
    path = write(SURVEYS.to_csv(index=False))
    printed = json.loads(
        cli("calibrate", "--env", "chlamydia", "--data", path, *FLAGS, "--json").out
    )
    fit = calibrate("chlamydia", SURVEYS, **FIT)
    assert fit.params == pytest.approx(printed["params"], rel=1e-9)
    value, low, high = fit.table.loc["transmission"]
    assert low < value < high
    assert "transmission" in fit._repr_html_()

    saved = fit.save(tmp_path / "fits" / "mine.yaml")
    for scenario in (fit.scenario, str(saved)):
        env = gym.make("epi/Chlamydia-v0", scenario=scenario)
        assert env.unwrapped.params["transmission"] == value
    with pytest.raises(InputError, match="exists"):
        fit.save(saved)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": {"year": [0]}}, "a path or a DataFrame"),
        ({"data": []}, "no data"),
        ({"colums": {}}, "Did you mean 'columns'"),
        ({"where": "year=1"}, "must be a dict"),
        ({"reporting": 30}, "share"),
        ({"delay": 5}, "series of infections"),
        ({"data": SURVEYS.assign(share=["1", "2", "x", "4", "5"])}, "row 2, column 'share'"),
    ],
)
def test_mistakes_name_their_cause(changes, words):
    with pytest.raises(InputError, match=words):
        calibrate("chlamydia", **{"data": SURVEYS, **FIT, **changes})


def test_icer_ranks_a_dataframe():
    table = pd.DataFrame(
        {"Cost ($k)": [1, 3, 4, 9], "DALYs": [3, 2.5, 2, 2.5]},
        pd.Index(["usual", "screen", "vaccine", "both"], name="Strategy"),
    )
    ranked = icer(table, wtp=5000)
    assert list(ranked["status"]) == ["frontier", "extendedly-dominated", "frontier", "dominated"]
    assert (ranked.loc["vaccine", "icer"], ranked.attrs["preferred"]) == (3000, "vaccine")


def test_show_data_says_what_was_read_and_writes_nothing(cli, write, tmp_path):
    path = write(
        "Jahr,KW,Land,Fälle\n2020,53,Nord,8\n2020,53,Süd,1\n2021,1,Nord,5\n2021,2,Nord,2\n"
    )
    command = ("calibrate", "--env", "sir-stringency", "--data", path)
    assert "--column cases=TITLE" in cli(*command).err
    command += ("--column", "cases=Fälle", "--where", "Land=Nord", "--show-data")
    (cases,) = json.loads(cli(*command, "--json").out)["series"]
    shown = [cases[key] for key in ("column", "period", "first", "last", "total")]
    assert shown == ["Fälle", "week", "2020-12-28", "2021-01-11", 15]
    assert "new counts" in cli(*command).out
    assert list(tmp_path.iterdir()) == [path]
