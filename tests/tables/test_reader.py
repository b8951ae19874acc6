import datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epi_envs.errors import InputError
from epi_envs.tables import TableOptions, read_schedule, read_strategies
from epi_envs.tables.series import Variable, read_series
from epi_envs.tables.times.dates import parse_date
from epi_envs.text.numerals import parse_numeral

CLEAN = "strategy,cost,effect\nDépistage,12500.5,1.25\nNone,0,0.5\n"
CASES = {"cases": Variable(("total_cases", "confirmed"), counts=True)}
LEVELS = {"stringency": Variable(("stringency",), percent=1)}


def cases(path, country=None, options=None):
    return read_series([path], CASES, country, options).values["cases"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-8"),
        ("Strategy;COST;Effect (QALYs)\nDépistage;12.500,50 €;1,25\n;;\nNone;0;0,5", "cp1252"),
        ('Results\n\nstrategy,cost,effect\nDépistage,"$12,500.50",1.25\n\nNone,$0,.5\n', "utf-8"),
    ],
)
def test_saved_forms_give_the_clean_result(write, text, encoding):
    rows = read_strategies(write(text, encoding=encoding)).rows
    assert rows == [("Dépistage", 12500.5, 1.25), ("None", 0, 0.5)]


def test_workbook_with_a_title_and_real_dates(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Cases"], [], ["Date", "Total cases"], [datetime.date(2021, 4, 3), 1200]):
        book.active.append(row)
    book.save(tmp_path / "cases.xlsx")
    assert cases(tmp_path / "cases.xlsx").to_dict() == {datetime.datetime(2021, 4, 3): 1200}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("strategy,cost,effect\n", "no rows"),
        ("strategy,cost\nA,1\n", "no column 'effect'"),
        ("strategy,cost,effect\nA,about 5,1\n", "line 2, column 'cost'"),
        ("strategy,cost,effect\nA,1,200,3\n", "4 cells"),
        ("strategy,cost,effect\nA,$1,1\nB,€2,1\n", "mixes the units"),
        ("strategy\tcost\teffect\nA\t1,200\t3\n", "--decimal"),
        ("strategy,cost,effect\nA,1,1\nA,2,2\n", "twice"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
)
def test_bad_tables_name_their_cause(write, text, words):
    with pytest.raises(InputError, match=words):
        read_strategies(write(text))


def test_ambiguous_dates_ask_for_the_flag_that_settles_them(write):
    path = write("date,total_cases\n03/04/2021,1\n05/04/2021,2\n")
    with pytest.raises(InputError, match="--date-order"):
        cases(path)
    assert list(cases(path, options=TableOptions("dmy")).index.month) == [4, 4]
    assert list(cases(path, options=TableOptions("mdy")).index.month) == [3, 5]


@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%Y%m%d"]),
)
def test_dates_round_trip(day, spelling):
    assert parse_date(day.strftime(spelling), "dmy") == day


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_round_trip(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_numeral(text).value(marks[1]) == cents / 100


def test_regions_are_summed_only_without_a_national_row(write):
    path = write(
        "Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20\n"
        "North,Canada,0,0,1,2,3\nSouth,Canada,0,0,10,20,30\n"
        'Jeju,"Korea, South",0,0,1,1,1\n,"Korea, South",0,0,5,6,7\n',
        "confirmed.csv",
    )
    assert list(cases(path, "CAN")) == [11, 22, 33]
    assert list(cases(path, "south korea")) == [5, 6, 7]
    with pytest.raises(InputError, match="--country"):
        cases(path)
    with pytest.raises(InputError, match="no rows for 'Peru'"):
        cases(path, "Peru")


def test_files_join_on_country_and_date(write):
    oxford = write(
        "CountryCode,CountryName,RegionName,Jurisdiction,01Jan2020,02Jan2020,03Jan2020\n"
        "TUR,Turkey,Ankara,STATE_TOTAL,90,90,90\nTUR,Turkey,,NAT_TOTAL,0,5.5,11\n"
        "PER,Peru,,NAT_TOTAL,1,1,1\n",
        "oxford.csv",
    )
    long = write("location,date,total_cases\nTürkiye,2020-01-02,4\nTürkiye,2020-01-03,\n")
    series = read_series([oxford, long], CASES | LEVELS)
    assert series.country.code == "TUR"
    assert series.values["stringency"]["2020-01-02"] == 5.5
    assert list(series.values["cases"]) == [4]
    assert any("no value on line 3" in note for note in series.notes)


def test_schedule_holds_levels_over_gaps_and_says_so(write):
    schedule = read_schedule(write("Step;Screening\n1;0,2\n2;\n4;50%\n"), ["screening"])
    assert schedule.levels[:, 0].tolist() == [0.2, 0.2, 0.2, 0.5]
    assert any("1 step(s)" in note for note in schedule.notes)
