import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epi_envs
from epi_envs.errors import InputError
from epi_envs.tables import TableOptions, read_schedule, read_values
from epi_envs.tables.times.periods import MONDAY, SUNDAY, week_start


def table(titles, rows):
    lines = (f"{row},{count}" for row, count in zip(rows.split("|"), (7, 3, 9, 2), strict=False))
    return "\n".join([f"{titles},new_cases", *lines, ""])


@pytest.mark.parametrize(
    ("titles", "rows", "first", "last", "period"),
    [
        ("year,month,day", "2019,12,31|2020,1,1|2020,2,29", "2019-12-31", "2020-02-29", None),
        ("Day,Month,Year", "31,Dec,19|2,Jan,20", "2019-12-31", "2020-01-02", None),
        ("year,month", "2019,November|,December|2020,January", "2019-11-01", "2020-01-01", "month"),
        ("year,quarter", "2019,Q4|2020,Q1|2020,Q2", "2019-10-01", "2020-04-01", "quarter"),
        ("year,quarter,month", "2019,4,12|2020,1,2", "2019-12-01", "2020-02-01", "month"),
        ("year,day_of_year", "2020,366|2021,32", "2020-12-31", "2021-02-01", None),
        ("year,week", "2020,52|2020,53|2021,1", "2020-12-21", "2021-01-04", "week"),
        ("year,week", "2.021e+03,1.0e+00|2.021e+03,1.2e+01", "2021-01-04", "2021-03-22", "week"),
        ("year,week,weekday", "2020,53,Sun|2021,1,Tue", "2021-01-03", "2021-01-05", None),
        ("year,month,week", "2022,1,52|2022,1,1|2022,2,5", "2021-12-27", "2022-01-31", "week"),
        ("year,month,week,day", "2022,1,52,2|2022,1,1,3", "2022-01-02", "2022-01-03", None),
        ("MMWR Year,MMWR Week", "2021,1|2021,2", "2021-01-03", "2021-01-10", "week"),
        ("year,week", "2014,52|2014,53|2015,1", "2014-12-21", "2015-01-04", "week"),
        ("year,week", "2015,51|2015,52|2016,1", "2015-12-20", "2016-01-03", "week"),
        ("season,week", "2018/19,51|2018/19,52|2018/19,1", "2018-12-17", "2018-12-31", "week"),
        ("year,period", "2019,M12|2020,M01", "2019-12-01", "2020-01-01", "month"),
        ("year,date", "2019,30 Dec|2020,2 Jan", "2019-12-30", "2020-01-02", None),
        ("year_month,day", "2020-02,28|2020-03,1", "2020-02-28", "2020-03-01", None),
        ("week", "2021-03|2021-04", "2021-01-18", "2021-01-25", "week"),
        ("epiweek", "202103|202104", "2021-01-18", "2021-01-25", "week"),
        ("period", "202112|202113", "2021-03-22", "2021-03-29", "week"),
        ("period", "202112|202201", "2021-12-01", "2022-01-01", "month"),
        ("period", "2021W9|2021W10", "2021-03-01", "2021-03-08", "week"),
        ("period", "2021SunW9|2021SunW10", "2021-02-28", "2021-03-07", "week"),
        ("period", "2021S1|2021S2", "2021-01-01", "2021-07-01", "half-year"),
        ("month", "Nov-21|Dec-21", "2021-11-01", "2021-12-01", "month"),
        ("quarter", "Q4 2020|Q1 2021", "2020-10-01", "2021-01-01", "quarter"),
        ("week", "KW 7/2021|KW 8/2021", "2021-02-15", "2021-02-22", "week"),
        ("Week ending", "2021-03-06|2021-03-13", "2021-03-06", "2021-03-13", None),
        ("date,time", "2021-03-06,17:00|2021-03-07,17:00", "2021-03-06", "2021-03-07", None),
        ("Year of onset,onset_week", "2020,53|2021,1", "2020-12-28", "2021-01-04", "week"),
        ("financial_year,month", "2018/19,Dec|2018/19,Jan", "2018-12-01", "2019-01-01", "month"),
        ("period", "Oct - Dec 2020|January - March 2021", "2020-10-01", "2021-01-01", "quarter"),
        ("period", "Week 53 2020-12-28 - 2021-01-03", "2020-12-28", "2020-12-28", "week"),
        ("week", "2020-12-27/2021-01-02|2021-01-03/2021-01-09", "2020-12-27", "2021-01-03", "week"),
        (
            "year,month,test_date",
            "2021,3,2021-03-05|2021,3,2021-03-09",
            "2021-03-05",
            "2021-03-09",
            None,
        ),
        ("year,month", "2020,11|2020,12|2020,Total|2021,1", "2020-11-01", "2021-01-01", "month"),
    ],
)
def test_every_part_of_a_date_counts(read, titles, rows, first, last, period):
    found = read(table(titles, rows))
    assert [f"{day:%F}" for day in found.values.index[[0, -1]]] == [first, last]
    assert (found.period, found.values.iloc[0]) == (period, 7)


@pytest.mark.parametrize(
    ("titles", "rows", "clock", "times"),
    [
        ("year,month", "1,11|1,12|2,1", "month", [10, 11, 12]),
        ("week,day", "0,6|1,0|1,1", "day", [6, 7, 8]),
        ("week,day", "1,7|2,8|3,15", "day", [7, 8, 15]),
        ("week", "51|52|1|2", "week", [0, 1, 2, 3]),
        ("Time (weeks)", "0|2|4", "week", [0, 2, 4]),
    ],
)
def test_times_counted_from_a_start(read, titles, rows, clock, times):
    found = read(table(titles, rows))
    assert (found.clock, list(found.values.index)) == (clock, times)


@pytest.mark.parametrize(
    ("titles", "rows", "flag", "options", "last"),
    [
        ("month,day", "12,30|12,31|1,1", "year=2021", {"columns": {"year": "2021"}}, "2022-01-01"),
        (
            "year,week",
            "2018,51|2018,52|2018,1",
            "season=year",
            {"columns": {"season": "year"}},
            "2018-12-31",
        ),
        (
            "year,period",
            "2021,1|2021,2",
            "week=period",
            {"columns": {"month": "period"}},
            "2021-02-01",
        ),
        (
            "year,onset_week,report_week",
            "2021,1,2|2021,2,4",
            "week=onset_week",
            {"columns": {"week": "report_week"}},
            "2021-01-25",
        ),
        ("date", "191230|191231|200101", "--date-order", {"date_order": "ymd"}, "2020-01-01"),
        (
            "onset_date,test_date",
            "2021-03-01,2021-03-04",
            "date=onset_date",
            {"columns": {"date": "test_date"}},
            "2021-03-04",
        ),
    ],
)
def test_unclear_times_name_the_flag_that_settles_them(read, titles, rows, flag, options, last):
    with pytest.raises(InputError, match=flag):
        read(table(titles, rows))
    assert f"{read(table(titles, rows), **options).values.index[-1]:%F}" == last


@pytest.mark.parametrize(
    ("titles", "rows", "words"),
    [
        ("year,week", "2021,52|2021,53", "no week 53"),
        ("month", "2021-12|2021-13", "no month 13"),
        ("year,month,day", "2021,2,28|2021,2,29", "no day '29'"),
        ("year,month,week", "2021,3,1|2021,3,2", "not in month 3"),
        ("period", "2021Q1|2021W20", "one kind of period"),
    ],
)
def test_dates_that_do_not_exist_are_refused(read, titles, rows, words):
    with pytest.raises(InputError, match=words):
        read(table(titles, rows))


def test_the_period_flag_outranks_the_values(read):
    text = table("period", "2021-01|2021-02")
    days = [read(text, period=kind).values.index[0] for kind in ("month", "iso-week", "mmwr-week")]
    assert [day.day for day in days] == [1, 4, 3]


@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)))
def test_weeks_agree_with_the_standard_library(day):
    year, week, weekday = day.isocalendar()
    assert week_start(year, week, MONDAY) == day - datetime.timedelta(weekday - 1)
    # An MMWR week belongs to the year of its Wednesday.
    wednesday = day + datetime.timedelta(3 - weekday % 7)
    number = (wednesday.timetuple().tm_yday - 1) // 7 + 1
    assert week_start(wednesday.year, number, SUNDAY) == wednesday - datetime.timedelta(3)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("Year,Oct,Nov,Dec\n2020,7,3,9\n", "month"),
        ("District,2020-W41,2020-W42,2020-W43\nEast,3,1,4\nWest,4,2,5\n", "week"),
        ("Year,Week 41,Week 42,Week 43\n2020,7,3,9\n", "week"),
    ],
)
def test_a_column_for_each_period(read, text, period):
    found = read(text)
    assert (list(found.values), found.period, found.values.index[0].month) == (
        [7, 3, 9],
        period,
        10,
    )


def schedule(write, text, **options):
    path = write(text.replace("|", "\n") + "\n")
    return read_schedule(path, ["u"], TableOptions(**options), step_length=0.25, time_unit="year")


@pytest.mark.parametrize(
    "text",
    [
        "year,u|0,1|0.5,2|2,3",
        "month,u|0,1|6,2|24,3",
        "quarter,u|1,1|3,2|9,3",
        "time,u|2,3|0,1|0.5,2",
        "date,u|2030-01-01,1|2030-07-01,2|2032-01-01,3",
        "year,quarter,u|2030,1,1|2030,3,2|2032,1,3",
        "year,quarter,u|1,1,1|1,3,2|3,1,3",
        "time (days),u|0,1|30,1|180,2|730,3",
        "step,year,u|0,9,1|2,8,2|8,7,3",
    ],
)
def test_a_schedules_times_are_times(write, text):
    assert schedule(write, text).levels[:, 0].tolist() == [1, 1, 2, 2, 2, 2, 2, 2, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("week,u|0,1|1,2", "twice within one step"),
        ("year,u|5,1|6,2", "must start at 0"),
        ("year,plan,u|0,a,1|0,b,2", "--where"),
        ("year,level|0,1", "--column u=TITLE"),
    ],
)
def test_schedules_that_cannot_be_played(write, text, words):
    with pytest.raises(InputError, match=words):
        schedule(write, text)


def test_a_schedule_is_mapped_and_filtered(write):
    text = "From,Plan,Coverage (%)|0,a,10|0,b,20|0.5,b,40"
    options = {"columns": {"year": "From", "u": "coverage"}, "where": {"plan": ["B"]}}
    assert schedule(write, text, **options).levels[:, 0].tolist() == [0.2, 0.2, 0.4]


def test_a_series_from_a_dataframes_index():
    frame = pd.DataFrame(
        {"mobility": [1, None, 0.5]}, pd.date_range("2021-03-01", periods=3, freq="7D")
    )
    times, values, _ = read_values(frame, None, "week")
    assert (times.tolist(), values.tolist()) == ([0, 2], [1, 0.5])


def test_a_schedule_in_years_is_played_in_the_tasks_steps(write):
    path = write("year,sharing_reduction,treatment\n0,0.6,0.2\n5,0.4,0.1\n10,0,0\n")
    with pytest.warns(UserWarning, match="step 0, 20, 40|hold to the end"):
        played = epi_envs.simulate("hcv", path, progress=False)
    assert played["treatment"].tolist() == [0.2] * 20 + [0.1] * 20 + [0] * 40


def test_a_schedules_unknown_column_of_times_is_a_question(write):
    path, task = write("from_week,u\n0,0.5\n2,0.1\n"), {"step_length": 7, "time_unit": "day"}
    with pytest.raises(InputError, match="--column week=from_week"):
        read_schedule(path, ["u"], **task)
    named = TableOptions(columns={"week": "from_week"})
    assert read_schedule(path, ["u"], named, **task).levels[:, 0].tolist() == [0.5, 0.5, 0.1]
