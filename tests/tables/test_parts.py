import numpy as np
import pytest

from epi_envs.errors import InputError

A, B, C = np.array([[41, 17, 66, 25, 52, 30], [12, 29, 8, 33, 14, 21], [5, 11, 19, 2, 23, 7]])
ALL = A + B + C


def table(titles, parts, counted="new_cases"):
    """`parts` has the counts of each label. A count of None has no row."""
    rows = [
        f"2021-03-{day + 1:02},{label},{count}"
        for label, counts in parts.items()
        for day, count in enumerate(counts)
        if count is not None
    ]
    return "\n".join([f"date,{titles},{counted}", *sorted(rows), ""])


@pytest.mark.parametrize(
    ("titles", "parts"),
    [
        ("province", {"a": A, "b": B, "c": C}),
        ("province", {"a": A, "b": B, "c": C, "Hele landet": ALL}),
        ("whatever", {"a": A, "b": B, "c": C, "z": ALL}),
        ("province", {"a": A, "Total": ALL}),
        ("province", {"a": A, "b": B, "Peru": ALL - 0 * C, "c": C - 2}),
        ("province", {"a": A, "b": B, "": C}),
        ("province", {"a": A, "b": B, "": ALL}),
        ("state", {"Georgia": B, "Ohio": A, "Utah": C}),
        ("district", {"a": A, "b": B, "East total": A + B, "c": C, "West total": C}),
        ("age", {"0-4": A, "5-59": B, "0-59": A + B, "60+": C}),
        ("Altersgruppe", {"00+": ALL, "00-14": A, "15+": B}),
        ("age_group", {"0-14": A, "15+": B, "unknown": C, "Jedes Alter": ALL}),
        ("sex", {"F": A + B - 0 * C, "M": C}),
        ("sex,age", {"all,young": A, "all,old": B + C, "f,all": A + C, "m,all": B}),
        ("region,age", {"n,all": A + B, "n,young": A, "n,old": B, "s,young": C}),
        ("state,county", {"n,": A + B, "n,x": A, "n,y": B, "s,x": C}),
        ("area_type,area", {"nation,e": A + B, "nation,w": C, "town,x": A, "town,y": B}),
        ("region_id,region", {"1,a": A, "2,b": B, "3,c": C, "0,Everywhere": ALL}),
    ],
)
def test_nobody_is_counted_twice_or_left_out(read, titles, parts):
    assert read(table(titles, parts)).values.tolist() == ALL.tolist()


P = np.random.default_rng(0).poisson([[300], [250], [200], [150], [20]], (5, 20))
FIVE = dict(zip("abcde", P, strict=True))
STATES = dict(zip(("Ohio", "Utah", "Iowa", "Maine"), P[1:], strict=True))


@pytest.mark.parametrize(
    ("title", "parts", "options"),
    [
        ("region", FIVE | {"north": P[:3].sum(0)}, {}),
        ("region", FIVE | {"north": P[:2].sum(0), "south": P[2:4].sum(0), "land": P.sum(0)}, {}),
        ("geoRegion", FIVE | {"XY": P[:4].sum(0), "XYZ": P.sum(0)}, {}),
        ("region", FIVE | {"Total": [None] * 9 + list(P.sum(0)[9:])}, {}),
        ("nation", {"United Kingdom": P.sum(0), "Kent": P[1], "Fife": P[2], "Powys": P[0]}, {}),
        ("class", FIVE | {"0": P.sum(0)}, {"columns": {"part": "class"}}),
        ("state", {"Georgia": P[:3].sum(0), "Ohio": P[3], "Utah": P[4], "Iowa": 0 * P[0]}, {}),
    ],
)
def test_totals_at_any_level_are_found_by_their_values(read, title, parts, options):
    assert read(table(title, parts), **options).values.tolist() == P.sum(0).tolist()


def test_parts_in_fixed_proportions_are_no_subtotals(read):
    parts = {name: n * P[0] for n, name in enumerate("abcde", 1)}
    assert read(table("region", parts)).values.tolist() == (15 * P[0]).tolist()


def test_a_country_above_unknown_labels_is_a_question(read):
    with pytest.raises(InputError, match="--where region=Norway"):
        read(table("region", FIVE | {"Norway": P[:2].sum(0) + P[0] // 9}))


def test_another_countrys_regions_are_refused(read):
    assert read(table("state", STATES), "USA").values.tolist() == P[1:].sum(0).tolist()
    with pytest.raises(InputError, match="regions of United States, not of India"):
        read(table("state", STATES), "India")
    with pytest.raises(InputError, match="total of Peru"):
        read(table("region", {"Peru": A + B, "x": A, "y": B}), "Kenya")
    named = table("country", {"Netherlands (Kingdom of the)": A, "Peru": B})
    assert read(named, "Netherlands").values.tolist() == A.tolist()


def test_equal_parts_are_no_repeats_but_a_copied_row_is(read):
    text = table("lab", {"x": A, "y": A})
    assert read(text + text.splitlines()[1] + "\n").values.tolist() == (2 * A).tolist()


@pytest.mark.parametrize(
    ("titles", "parts", "words", "options", "expected"),
    [
        (
            "region",
            {"a": A, "b": B, "z": A + B + 3},
            "region=z",
            {"where": {"region": ["z"]}},
            A + B + 3,
        ),
        (
            "region",
            {"a": A, "b": B, "z": A + B + 3},
            "part=region",
            {"columns": {"part": "region"}},
            2 * (A + B) + 3,
        ),
        (
            "source",
            {"a": A, "b": B},
            "source=a",
            {"where": {"source": ["a", "b"]}, "columns": {"part": "source"}},
            A + B,
        ),
        (
            "disease",
            {"flu": A, "rsv": B, "total": A + B},
            "disease=flu",
            {"where": {"disease": ["RSV"]}},
            B,
        ),
        (
            "age",
            {"0-19": A, "10-39": B, "20+": C},
            "overlap",
            {"where": {"age": ["0-19", "20+"]}},
            A + C,
        ),
        ("deaths", {"1": A, "2": A}, "part=rows", {"columns": {"part": "rows"}}, 2 * A),
    ],
)
def test_unclear_parts_name_the_flag_that_settles_them(
    read, titles, parts, words, options, expected
):
    with pytest.raises(InputError, match=words):
        read(table(titles, parts))
    assert read(table(titles, parts), **options).values.tolist() == expected.tolist()


def test_a_late_region_is_0_before_its_first_row(read):
    late = [None, None, None, 2, 25, 32]
    found = read(table("region", {"a": A.cumsum(), "b": late}, "total_cases"))
    assert found.values.tolist() == (A.cumsum() + np.array([0, 0, 0, 2, 25, 32])).tolist()


def test_a_part_with_no_row_is_0_and_a_date_with_none_is_a_gap(read):
    parts = {"a": [410, None, 660, None, 520, 300], "b": [1, 2, None, None, None, 1]}
    found = read(table("region", parts)).values
    assert dict(zip(found.index.day, found, strict=True)) == {1: 411, 2: 2, 3: 660, 5: 520, 6: 301}


def test_a_large_parts_empty_cell_is_a_question(read):
    text = table("region", {"a": [410, "", 660, 250], "b": [30, 20, 50, 10], "c": [1, 1, "", 0]})
    with pytest.raises(InputError, match=r"a has no value .* --missing zero, or --missing skip"):
        read(text)
    assert read(text, missing="zero").values.tolist() == [441, 21, 710, 260]
    skipped = read(text, missing="skip")
    assert skipped.values.tolist() == [441, 710, 260]
    assert [(each.rows, each.total) for each in skipped.left_out] == [(2, 0), (2, 21)]


@pytest.mark.parametrize("title", ["pays", "state"])
def test_countries_are_found_under_any_title(read, title):
    text = table(title, {"Peru": A, "Chile": B})
    assert read(text, "CHL").values.tolist() == B.tolist()
    for country, words in ((None, "--country"), ("Kenya", "no rows for 'Kenya'")):
        with pytest.raises(InputError, match=words):
            read(text, country)


def test_country_is_held_against_a_table_of_regions(read):
    text = table("region", {"Peru": A + B, "Cusco": A, "Puno": B})
    assert read(text, "cusco").values.tolist() == A.tolist()
    for country, words in (("Kenya", "Peru, not of Kenya"), ("Cuzco", "Did you mean 'Cusco'")):
        with pytest.raises(InputError, match=words):
            read(text, country)


@pytest.mark.parametrize(
    ("titles", "row", "options"),
    [
        ("case_id,onset_date,age", "{n},{day},4{n}", {}),
        ("date,sex", "{day},f", {}),
        ("date", "{day}", {}),
        ("id,date,region,cases", "{n},{day},Total,1", {}),
        ("date,cases", "{day},1", {}),
        ("date,weight", "{day},7{n}", {"columns": {"cases": "rows"}}),
    ],
)
def test_line_lists_are_counted_with_their_empty_days(read, titles, row, options):
    days = [f"2021-03-0{day}" for day in (4, 1, 1, 2, 4, 4)]
    lines = [row.format(n=n, day=day) for n, day in enumerate(days)]
    assert read("\n".join([titles, *lines, ""]), **options).values.tolist() == [2, 1, 0, 3]


def test_an_unknown_column_of_counts_is_not_taken_for_a_line_list(read):
    with pytest.raises(KeyError):
        read(table("region", {"a": A, "b": [None, *B[1:]]}, "casos"))


WAVE = np.rint(900 * np.exp(-(((np.arange(28) - 14) / 6) ** 2))).astype(int)
GROWTH = np.rint(10 * 1.3 ** np.arange(12)).astype(int)


def weekly(title, counts):
    return f"week,{title}\n" + "".join(f"{n},{count}\n" for n, count in enumerate(counts))


@pytest.mark.parametrize(
    ("title", "counts", "running"),
    [
        ("cases", WAVE, False),
        ("cases", WAVE.cumsum(), True),
        ("Confirmed", WAVE, False),
        ("Confirmed", GROWTH, True),
        ("Cases (cumulative)", GROWTH, True),
        ("new_cases", GROWTH, False),
        ("total_cases", WAVE.cumsum() - 2000 * (np.arange(28) > 20), True),
    ],
)
def test_running_totals_are_told_from_new_counts(read, title, counts, running):
    assert read(weekly(title, counts)).running is running


@pytest.mark.parametrize(
    ("title", "counts", "words"),
    [
        ("cumulative_cases", WAVE, "'cumulative_cases' is not a running total"),
        ("daily_cases", WAVE.cumsum(), "'daily_cases' looks like a running total"),
        ("cases", GROWTH, "may be new counts or a running total"),
    ],
)
def test_a_title_that_the_values_do_not_bear_out_is_named(read, title, counts, words):
    with pytest.raises(InputError, match=f"{words}.*--counts"):
        read(weekly(title, counts))
    assert [read(weekly(title, counts), counts=k).running for k in ("new", "total")] == [
        False,
        True,
    ]
