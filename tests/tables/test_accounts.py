"""Every row is used or left out for a reason, and what cannot be accounted for is refused."""

import errno
import json
import os
import re

import numpy as np
import pandas as pd
import pytest

import epi_envs
from epi_envs.errors import InputError
from epi_envs.tables import TableOptions
from epi_envs.tables.series import CASES, Variable, counted, read_series

DAYS = pd.date_range("2031-03-03", periods=20)
A, B, C, D = np.random.default_rng(1).poisson([[90], [70], [40], [25]], (4, 20))
ALL = A + B + C + D


def long(title, parts, counts="cases"):
    """A count of 0 has no row."""
    rows = (
        f"{day:%F},{label},{values[n]}\n"
        for n, day in enumerate(DAYS)
        for label, values in parts.items()
        if n < len(values) and values[n] != 0
    )
    return "".join([f"date,{title},{counts}\n", *rows])


def account(reading):
    return {each.reason: (each.rows, each.total) for each in reading.left_out}


@pytest.fixture
def shown(cli, write):
    def series(text, *flags, env=("sir-stringency",)):
        done = cli("calibrate", "--env", *env, "--data", write(text), "--show-data", *flags)
        assert done.code == 0, done.err
        return json.loads(done.out)["series"] if "--json" in flags else done.out

    return series


BY_AGE = ("covid-ages", "--fit", "transmission")


@pytest.mark.parametrize("title", ["cases", "Cases", "CASES"])
def test_every_band_is_read_whatever_the_case_of_the_title(shown, title):
    young = A * (np.arange(20) % 4 > 0)
    text = long("age", {"0-19": young, "20-49": B, "50-69": C, "70+": D, "NA": [3]}, title)
    bands = shown(text, "--json", env=BY_AGE)
    assert [band["total"] for band in bands] == [x.sum() for x in (young, B, C, D)]
    assert [band["values"] for band in bands] == [20] * 4
    assert {"reason": "in no stratum", "rows": 1, "total": 3} in bands[0]["left_out"]


def test_a_total_coded_as_age_0_is_in_no_band(read, shown):
    young = A * (np.arange(20) % 4 > 0)
    parts = {"0-19": young, "20-49": B, "50-69": C, "70+": D}
    text = long("age", parts | {"0": sum(parts.values())})
    assert read(text).values.tolist() == sum(parts.values()).tolist()
    assert shown(text, "--json", env=BY_AGE)[0]["total"] == young.sum()


def test_many_cases_in_no_band_are_a_question(cli, write, shown):
    text = long("age", {"0-19": A, "20-49": B, "50-69": C, "70+": D, "unknown": D[::-1]})
    refused = cli("calibrate", "--env", *BY_AGE, "--data", write(text), "--show-data")
    assert (refused.code, "--missing skip" in refused.err) == (2, True)
    assert len(shown(text, "--json", "--missing", "skip", env=BY_AGE)) == 4


@pytest.mark.parametrize("flags", [[], ["--column", "part=PROVINCE", "--column", "part=AGEGROUP"]])
def test_unknown_parts_count_and_a_part_with_no_row_is_0(shown, flags):
    some = D * (np.arange(20) % 2)
    parts = {"North,0-49": A, "North,50+": B, "South,0-49": C, "NA,0-49": [2, 0, 1], "NA,NA": some}
    (cases,) = shown(long("PROVINCE,AGEGROUP", parts, "CASES"), "--json", *flags)
    assert (cases["total"], cases["values"]) == ((A + B + C + some).sum() + 3, 20)
    assert (cases["period"], cases["left_out"]) == ("day", [])


@pytest.mark.parametrize(("title", "labels"), [("cl_age", "ABC"), ("cl_age90", (9, 19, 90))])
@pytest.mark.parametrize("extra", [np.arange(20) % 9 == 0, D // 2])
def test_a_row_that_is_nearly_the_sum_is_a_question(read, title, labels, extra):
    text = long(title, {0: A + B + C + extra} | dict(zip(labels, (A, B, C), strict=True)))
    with pytest.raises(InputError, match=f"add --where {title}=0"):
        read(text)
    assert read(text, where={title: ["0"]}).values.sum() == (A + B + C + extra).sum()


SWISS = {"AG": A, "BE": B, "ZH": C, "FL": D, "CH": ALL - D, "CHFL": ALL, "CH02": A + B, "CH04": C}


def test_subtotals_are_left_out_once_even_of_one_part(read):
    found = read(long("geoRegion", SWISS))
    assert found.values.tolist() == ALL.tolist()
    assert account(found)["'CH04' is the sum of ZH"] == (20, C.sum())
    with pytest.raises(InputError, match="'CH04' may be the sum"):
        read(long("geoRegion", {name: SWISS[name] for name in ("AG", "BE", "ZH", "CH04")}))


def test_one_slip_does_not_hide_a_subtotal(read):
    parts = {"AG": [0, *A[1:]], "BE": B, "ZH": 4 * C, "FL": D // 12, "CH02": A + B}
    with pytest.raises(InputError, match="'CH02' may be the sum"):
        read(long("geoRegion", parts))


def test_subtotals_are_found_among_more_parts_than_dates(read):
    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.lognormal(3, 1, (80, 1)), (80, 20))
    parts = {f"r{n}": own for n, own in enumerate(counts)}
    found = read(long("district", parts | {"x": counts[:3].sum(0), "y": counts.sum(0)}))
    assert found.values.tolist() == counts.sum(0).tolist()


def test_show_data_prints_the_account(shown):
    lines = shown(long("geoRegion", SWISS), "--end", "2031-03-12").splitlines()
    words = [" ".join(line.split()) for line in lines]
    assert f"cases 40 {ALL[:10].sum():,} used" in words
    assert f"cases 20 {(A + B).sum():,} left out: 'CH02' is the sum of AG, BE" in words
    assert f"cases 40 {ALL[10:].sum():,} left out: outside --start and --end" in words


def test_a_named_total_must_hold_its_parts(read):
    found = read(long("region", {"a": A, "b": B, "Total": 2 * (A + B)}))
    assert list(account(found)) == ["within the region 'Total', of which they are 50.0%"]
    for total, words in (((A + B) * 3 // 4, "add up to 13.%"), (ALL[:9], "lacks some")):
        with pytest.raises(InputError, match=f"{words}.*--where region=Total"):
            read(long("region", {"a": A, "b": B, "Total": total}))


def test_bands_that_change_over_time_lose_no_date(read):
    late = np.arange(20) >= 8
    parts = {"0-59": (A + B) * ~late, "0-19": A * late, "20-59": B * late, "60+": C}
    assert read(long("age", parts)).values.tolist() == (A + B + C).tolist()


def test_new_counts_that_only_rise_are_not_carried_over_a_missing_row(read):
    rising = np.arange(1, 21) ** 2
    text = long("region", {"a": rising, "b": [5]})
    assert read(text, counts="new").values.sum() == rising.sum() + 5
    assert read(text, counts="total").values.iloc[-1] == rising[-1] + 5


def test_counts_with_no_date_or_country_are_accounted_for_or_refused(read):
    text = long("country", {"Peru": A})
    assert account(read(text + "NA,Peru,9\n")) == {"no time": (1, None)}
    for more in (f"NA,Peru,{A.sum() // 40}\n", "2031-04-01,,5\n" * 4):
        with pytest.raises(InputError, match="--missing skip"):
            read(text + more)
        assert read(text + more, missing="skip").values.sum() == A.sum()


def test_two_files_with_different_counts_are_not_read_as_one(write):
    paths = [write(long("region", {name: x}), f"{name}.csv") for name, x in (("a", A), ("b", B))]
    with pytest.raises(InputError, match=r"a\.csv and b\.csv give different 'cases'"):
        read_series(paths, {"cases": Variable(CASES, counts=True, events=True)})


def periods():
    starts = [
        *pd.date_range("2028", periods=3, freq="YS"),
        *pd.date_range("2031", "2032", freq="MS"),
    ]
    ends = [day - pd.Timedelta(days=1) for day in starts[1:]]
    counts = [11800, 12600, 12100, *(A[:12] * 11)]
    kinds = ["Year"] * 3 + ["Month"] * 12
    return pd.DataFrame({"start_date": starts[:-1], "end_date": ends, "cases": counts, "by": kinds})


def test_periods_of_different_lengths_are_refused(read):
    text = periods().to_csv(index=False)
    with pytest.raises(InputError, match=r"covers 366 day.* --where by=Month"):
        read(text)
    months = read(text.replace("Month", "Month.", 1), where={"by": ["Month"]})
    assert (months.period, len(months.values)) == ("month", 12)


def test_the_first_days_of_periods_may_be_a_spreadsheets_numbers(read):
    found = read("start_date,end_date,new_cases\n47849,47879,9\n47880,47907,4\n")
    assert (f"{found.values.index[1]:%F}", found.period) == ("2031-02-01", "month")


def test_longer_periods_show_in_their_counts_and_gaps_do_not(read):
    found = read(periods()[["start_date", "cases"]].to_csv(index=False))
    with pytest.raises(InputError, match=r"differ in length.* --start 2031-02-01"):
        found.within((None, None))
    assert len(found.within((pd.Timestamp("2031-02-01"), None)).values) == 11
    sampled = periods()[["start_date"]].assign(cases=A[:15])
    assert len(read(sampled.to_csv(index=False)).within((None, None)).values) == 15


def test_dates_without_a_year_ask_for_it(read):
    text = "Date,Daily Confirmed\n30 March ,2\n31 March ,6\n1 April ,3\n"
    with pytest.raises(InputError, match=r"without the year\. Add --column year="):
        read(text)
    found = read(text, columns={"year": "2031"}).values
    assert (found.sum(), f"{found.index[-1]:%F}") == (11, "2031-04-01")
    assert read(f"Details,Values\n{text}", columns={"year": "2031"}).values.sum() == 11
    with pytest.raises(InputError, match="line 2, column 'Date': 'soon' is not a date"):
        read(text.replace("30 March", "soon"), columns={"year": "2031"})


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            ',Cases,Cases,Cases\n"Countries, areas", 2032, 2031, 2030\n'
            "Kenya,1 200 [900-1 500],1 100 [800-1 400],1 300 [950-1 700]\nGhana,2 [1-3],0,5\n",
            {"country": "Kenya"},
            [1300, 1100, 1200],
        ),
        (
            "MUNICIPIO,SE 01,SE 02,SE 03,Total\nUno,9,1,7,17\nDos,20,14,9,43\n",
            {"columns": {"year": "2031"}},
            [29, 15, 16],
        ),
        (
            "date,location,location_name,value\n"
            + "".join(
                f"2031-01-{day},{place},{day + more}\n"
                for day in (11, 18, 25)
                for place, more in (("01,Alabama", 0), ("02,Alaska", 1), ("US,US", 70))
            ),
            {"columns": {"cases": "value"}},
            [81, 88, 95],
        ),
    ],
    ids=["intervals", "weeks as columns", "a hub's numbered states"],
)
def test_further_layouts(read, text, options, expected):
    found = read(text, **options)
    assert (found.values.tolist(), found.running) == (expected, False)


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("belgium/be_cases_by_age.csv", "cases", {}),
        ("belgium/be_cases_by_age_asof_2020-09-28.csv", "cases", {}),
        ("belgium/be_deaths_by_age.csv", "deaths", {}),
        ("belgium/be_hospital.csv", "admissions", {}),
        ("hubs/eu_truth_revised.csv", "value", {"target": ["hosp"], "location": ["DK"]}),
        ("hubs/flu_truth_revised.csv", "value", {"location": ["VT"]}),
    ],
)
def test_public_files_agree_with_pandas(public_data, name, column, options):
    frame = pd.read_csv(path := public_data / name, parse_dates=["date"])
    for title, kept in options.items():
        frame = frame[frame[title].isin(kept)]
    wanted = {"n": Variable(counted(column), counts=True, events=True)}
    found = read_series([path], wanted, None, TableOptions(where=options)).values["n"]
    assert found.to_dict() == frame.dropna().groupby("date")[column].sum().to_dict()


def test_a_policy_may_spell_its_environment_in_capitals(write):
    path = write(
        "env: HCV\nstages: [{from: 0 years, set: {treatment: 0.2, sharing_reduction: 0}}]",
        "plan.yaml",
    )
    assert set(epi_envs.simulate("hcv", path, progress=False)["treatment"]) == {0.2}


def test_a_full_disk_is_named(cli, write, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    path = write("year,I_a\n0,900\n1,950\n2,990\n")
    flags = ("--env", "chlamydia", "--fit", "transmission", "--out", tmp_path / "full/fit.yaml")
    done = cli("calibrate", "--data", path, *flags)
    assert (done.code, f"{tmp_path / 'full/fit.yaml'}: No space left" in done.err) == (1, True)


@pytest.mark.parametrize("title", ["group", "category,group"])
def test_people_who_are_divided_in_two_ways_are_a_question(read, title):
    parts = {"age,0-49": A + B, "age,50+": C + D, "sex,female": A + C, "sex,male": B + D}
    text = long(title, {n if "," in title else n[4:]: x for n, x in parts.items()})
    with pytest.raises(InputError, match="add up to the same as") as refusal:
        read(text)
    kept = re.findall(r"--where group=([\w+-]+)", str(refusal.value))
    assert read(text, where={"group": kept}).values.tolist() == ALL.tolist()
    assert read(text, columns={"part": "group"}).values.sum() == 2 * ALL.sum()


def test_a_total_beside_parts_whose_small_counts_are_withheld_is_a_question(read):
    busy = np.arange(20) % 5 < 3
    parts = {"a": A, "b": B, "c": C * busy, "d": D * busy, "XX": ALL}
    with pytest.raises(InputError, match="add --where region=XX"):
        read(long("region", parts))


def test_a_large_subtotal_is_found_among_the_parts_that_are_in_no_other(read):
    counts = np.random.default_rng(1).poisson(100, (18, 8))
    parts = {f"r{n}": own for n, own in enumerate(counts)}
    parts |= {f"z{n}": own.sum(0) for n, own in enumerate(np.split(counts, [2, 4, 7]))}
    assert read(long("district", parts)).values.tolist() == counts.sum(0).tolist()


def test_scattered_single_cases_are_no_running_total(read):
    parts = {f"town{n}": np.isin(np.arange(20), [n * n % 19, 19]) * 2 for n in range(1, 10)}
    parts |= {f"village{n}": (np.arange(20) == n % 17) * 1 for n in range(40)}
    found = read(long("district", parts))
    assert (found.running, found.values.sum()) == (False, 76)
