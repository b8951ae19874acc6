"""Any country's matrices and ages, as a scenario of covid-ages."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from epi_envs import InputError
from epi_envs.api.countries import country_scenario
from epi_envs.api.equilibria import reproduction_number
from epi_envs.envs.registry import make_task
from epi_envs.policies.policy import Schedule
from epi_envs.policies.rollout import rollout

SETTINGS = ("home", "school", "work", "other")
FIVES = [*(f"{age}-{age + 4}" for age in range(0, 75, 5)), "75+"]
RNG = np.random.default_rng(3)
PEOPLE = RNG.integers(20_000, 90_000, 16)
CONTACTS = {setting: RNG.uniform(0, 1.5, (16, 16)).round(4) for setting in SETTINGS}
BAND = [0] * 4 + [1] * 6 + [2] * 4 + [3] * 2


def expected(contacts):
    """Count every meeting half from each side."""
    meetings, heads = np.zeros((4, 4)), np.bincount(BAND, PEOPLE)
    for (i, j), each in np.ndenumerate(contacts):
        meetings[BAND[i], BAND[j]] += PEOPLE[i] * each / 2
        meetings[BAND[j], BAND[i]] += PEOPLE[i] * each / 2
    return meetings / heads[:, None]


def text(rows, mark=","):
    lines = "".join(mark.join(map(str, row)) + "\n" for row in rows)
    return lines.replace(".", ",") if mark == ";" else lines


def labelled(matrix, top=FIVES, side=FIVES, corner="age"):
    rows = [
        [*([label] if side else []), *row] for label, row in zip(side or top, matrix, strict=True)
    ]
    return [[*([corner] if side else []), *top], *rows] if top else rows


@pytest.fixture
def folder(tmp_path, write):
    (tmp_path / "Atlantis").mkdir()
    write(text([["age", "population"], *zip(FIVES, PEOPLE, strict=True)]), "Atlantis/ages.csv")
    for setting, matrix in CONTACTS.items():
        write(text(matrix), f"Atlantis/contacts_{setting}.csv")
    return tmp_path / "Atlantis"


def values(contents):
    return {name: np.array(entry["value"]) for name, entry in contents["params"].items()}


def check(contents):
    found = values(contents)
    assert found["people"] == pytest.approx(np.bincount(BAND, PEOPLE), abs=1)
    for setting, matrix in CONTACTS.items():
        assert found[f"contacts_{setting}"] == pytest.approx(expected(matrix), abs=1e-5)


def test_the_command_writes_a_scenario_with_the_wanted_r0(cli, folder):
    done = cli("country", folder, "--r0", 1.8, "--param", "wtp=9000", "--out", "a.yaml", "--json")
    contents = json.loads(done.out)
    check(contents)
    task, found = make_task("covid-ages", scenario="a.yaml"), values(contents)
    sigma = np.array([task.values[name] for name in task.model.groups["susceptibility"]])
    matrix = found["transmission"] * 5 * sigma[:, None] * sum(map(expected, CONTACTS.values()))
    assert max(abs(np.linalg.eigvals(matrix))) == pytest.approx(1.8, rel=1e-5)
    assert task.population == pytest.approx(PEOPLE.sum()) and task.values["wtp"] == 9000
    kept = set(contents["provenance"]["still_as_in_belgium"])
    assert {"beds", "fatality"} <= kept and not kept & {"people", "wtp", "transmission"}
    assert "Atlantis" in contents["description"]


def test_an_existing_file_is_kept(cli, folder, write):
    mine = write("mine", "country.yaml")
    assert "--force" in cli("country", folder).err and mine.read_text() == "mine"
    assert "Still as in Belgium" in cli("country", folder, "--force").out


HOME = CONTACTS["home"]
LAYOUTS = {
    "labels": text(labelled(HOME)),
    "semicolons": text(labelled(HOME, corner=""), ";"),
    "bare semicolons": text(HOME, ";"),
    "top only": text(labelled(HOME, side=None)),
    "side only": text(labelled(HOME, top=None)),
    "lowest ages": text(labelled(HOME, range(0, 80, 5), range(0, 80, 5))),
    "lowest ages on top": text(labelled(HOME, range(0, 80, 5), None)),
    "from R": text(labelled(HOME, [f"V{n}" for n in range(1, 17)], range(1, 17), "")),
    "from pandas": text(labelled(HOME, range(16), range(16), "")),
    "oldest row first": text(labelled(HOME[::-1], side=FIVES[::-1])),
    "intervals": text(labelled(HOME, *[[f"[{a},{a + 5})" for a in range(0, 80, 5)]] * 2), "\t"),
    "labels last": text([[*row[:0:-1], row[0], "survey"] for row in labelled(HOME)]),
    "title": "Contacts at home\n\n" + text(labelled(HOME), "\t"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_a_matrix_reads_the_same(folder, write, layout):
    check(country_scenario(folder, tables={"home": write(LAYOUTS[layout])}))


def test_a_workbook_with_a_sheet_for_each_and_single_years_by_sex(tmp_path):
    book = openpyxl.Workbook()
    years = [[age, PEOPLE[age // 5] / 10, PEOPLE[age // 5] / 10] for age in range(80)]
    sheets = {f"{name.title()} contacts": labelled(m.tolist()) for name, m in CONTACTS.items()}
    sheets["Home contacts"] = HOME.tolist()
    for title, rows in {**sheets, "Population": [["Age", "Male", "Female"], *years]}.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "all.xlsx")
    check(country_scenario(tmp_path / "all.xlsx"))


def test_rows_that_equal_the_first_are_no_repeated_header(folder, write):
    matrix = HOME * (np.arange(16) > 2)[:, None]
    found = values(country_scenario(folder, tables={"work": write(text(matrix))}))
    assert found["contacts_work"] == pytest.approx(expected(matrix), abs=1e-5)


def test_data_frames_and_one_year_of_a_table_in_thousands():
    tables = {name: pd.DataFrame(m, FIVES, FIVES)[::-1] for name, m in CONTACTS.items()}
    tables["work"] = pd.DataFrame(CONTACTS["work"])
    years = {"Year": np.repeat([2019, 2020], 16), "Age group": FIVES * 2}
    tables["ages"] = pd.DataFrame(years | {"Population (thousands)": [*[1] * 16, *PEOPLE / 1e3]})
    check(country_scenario(tables=tables, where={"Year": "2020"}))


def test_shares_need_a_population(folder, write):
    shares = write(text([["age", "share"], *zip(FIVES, PEOPLE / PEOPLE.sum(), strict=True)]))
    with pytest.raises(InputError, match="population="):
        country_scenario(folder, tables={"ages": shares})
    check(country_scenario(folder, tables={"ages": shares}, population=PEOPLE.sum()))


def changed(row, column, value):
    rows = HOME.tolist()
    rows[row][column] = value
    return text(rows)


def ages(*labels):
    return text([["age", "people"], *([label, 50_000] for label in labels)])


WIDE = ["0-14", "15-49", "50-69", "70+"]


@pytest.mark.parametrize(
    ("flag", "contents", "message"),
    [
        ("home", text(HOME[:15]), "has 15 rows and 16 columns"),
        ("home", text(HOME[:, :15]), "has 16 rows and 15 columns"),
        ("home", text(HOME[:15, :15]), "is 15 by 15, and has no labels"),
        ("home", changed(0, 2, -0.5), "line 1, column 3: the cell is negative"),
        ("home", changed(4, 7, ""), "line 5, column 8: the cell has no value"),
        ("home", changed(4, 0, "many"), "'many' is not a number"),
        ("home", text(labelled(HOME[:4, :4], WIDE, WIDE)), "15-49 does not fit the bands"),
        ("home", text(labelled(HOME[:4, :4], WIDE, ["0-19", "20-49", *WIDE[2:]])), "other age"),
        ("home", text((HOME * 1e5).round()), "not a total"),
        ("ages", ages("0-19", "20-49", "50-64", "65+"), "65+ does not fit the bands"),
        ("ages", ages("0-19", "20-39", "50-69", "70+"), "between 20-39 and 50-69 are missing"),
        ("ages", ages(*range(33), *range(34, 90)), "between 32 and 34 are missing"),
        ("ages", ages(*FIVES, *FIVES), "overlap"),
        ("ages", ages(*FIVES[1:]), "must start at 0"),
        ("ages", ages("0-4", "2026-05-09", *FIVES[2:]), "into a date"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_bad_table_is_refused_by_name(cli, folder, write, flag, contents, message):
    done = cli("country", folder, f"--{flag}", write(contents, "bad.csv"))
    assert done.code == 2 and "bad.csv" in done.err and message in done.err
    assert not (folder.parent / "country.yaml").exists()


def test_a_missing_or_doubled_setting_is_a_question(cli, folder):
    (folder / "contacts_work.csv").rename(folder / "home_2019.csv")
    assert "could be the matrix of home contacts" in cli("country", folder).err
    (folder / "home_2019.csv").unlink()
    assert "--work" in cli("country", folder).err


def test_belgiums_files_give_the_bundled_scenario_again(public_data):
    found = values(country_scenario(public_data / "contacts" / "Belgium"))
    task = make_task("covid-ages")
    assert found.pop("transmission") == pytest.approx(0.0556, abs=5e-5)
    for name, value in found.items():
        bundled = [task.values[each] for each in task.model.groups[name].flat]
        assert value.ravel() == pytest.approx(bundled, abs=5.1e-4)


@pytest.mark.parametrize("layout", ["prem_2021", "mistry_2021"])
def test_india_runs_from_both_published_layouts(public_data, layout):
    folder = public_data / "contacts" / "India" / "contact_matrices" / layout
    scenario = country_scenario(folder, r0=2.5)
    assert reproduction_number("covid-ages", scenario=scenario) == pytest.approx(2.5)
    task = make_task("covid-ages", scenario=scenario)
    infections = rollout(task, Schedule.from_levers(task, {})).totals["infections"]
    assert 1.4e9 < task.population < 1.5e9 and 0.6 < infections[0] / task.population < 1


def test_the_parts_of_other_contacts_add_up(cli, folder, write):
    (folder / "contacts_other.csv").unlink()
    shares = {"otherplace": 0.5, "leisure": 0.25, "transport": 0.25}
    paths = [write(text(CONTACTS["other"] * x), f"Atlantis/{n}.csv") for n, x in shares.items()]
    check(country_scenario(folder))
    flags = [word for path in paths for word in ("--other", path)]
    check(json.loads(cli("country", folder, *flags, "--json").out))
    with pytest.raises(InputError, match="each once"):
        country_scenario(folder, tables={"other": [paths[0], paths[0]]})
    write(text(CONTACTS["other"]), "Atlantis/other.csv")  # This may be their sum already.
    with pytest.raises(InputError, match="could be the matrix of other"):
        country_scenario(folder)


def test_intervals_may_close_with_a_reversed_bracket(folder, write):
    labels = [*(f'"[{age},{age + 5}["' for age in range(0, 75, 5)), "75+"]
    write(text(labelled(CONTACTS["home"], labels, labels)), "Atlantis/contacts_home.csv")
    check(country_scenario(folder))


def test_ages_by_region_are_added_up_on_request_without_their_total(folder, write):
    north = RNG.integers(1000, 19_000, 16)
    parts = {"North": north, "South": PEOPLE - north, "Atlantis": PEOPLE}
    rows = [(name, *row) for name, own in parts.items() for row in zip(FIVES, own, strict=True)]
    write(text([["region", "age", "population"], *rows]), "Atlantis/ages.csv")
    with pytest.raises(InputError, match=r'columns=\{"part": "region"\}'):
        country_scenario(folder)
    check(country_scenario(folder, columns={"part": "region"}))
