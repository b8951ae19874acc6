import pytest

from epi_envs.errors import InputError
from epi_envs.tables import TableOptions, read_strategies
from epi_envs.tables.surveys import read_survey


def strategy(write, header, row="2.5,4", above="", **options):
    path = write(f"{above}strategy,{header}\nA,{row}\nB,{row}\n")
    return read_strategies(path, TableOptions(**options)).rows[0][1:]


@pytest.mark.parametrize(
    ("title", "factor"),
    [
        *(
            (title, 1e6)
            for title in ("Cost (£m)", "cost_usd_millions", "Costs in € Mio", "Cost (M)")
        ),
        *(
            (title, 1e3)
            for title in ("Cost (£000)", "Cost ($'000s)", "Cost (kEUR)", "Cost [x1000]")
        ),
        ('"Cost ($1,000s)"', 1e3),
        ('"Total cost, thousands"', 1e3),
        ("Cost (1000 USD)", 1e3),
        ("Cost (US$ bn)", 1e9),
        ("Cost (Rs lakh)", 1e5),
        ("Costs in thousands of USD", 1e3),
        ("Cost (hundreds of thousands)", 1e5),
        ("Cost (miles de millones)", 1e9),
        ("Cost ($ trillion)", 1e12),
        ("Cost (万元)", 1e4),
        ("Cost (10^6 $)", 1e6),
        ("Cost (100 million yen)", 1e8),
        *((title, 1) for title in ("Cost (2000 USD)", "Cost per patient", "Cost (3% discount)")),
    ],
)
def test_a_scale_in_a_title_is_applied(write, title, factor):
    assert strategy(write, f"{title},QALYs") == (2.5 * factor, 4)


@pytest.mark.parametrize(
    ("title", "effect"),
    [
        *(
            (title, -4)
            for title in ("DALYs", "QALYs lost", "QALY loss", "Effect (DALYs)", "Deaths")
        ),
        *(
            (title, 4)
            for title in ("DALYs averted", "QALYs gained", "Life years", "Deaths avoided")
        ),
        ("DALYs (thousands)", -4000),
        ("Effect (lower is better)", -4),
    ],
)
def test_a_loss_is_not_maximised(write, title, effect):
    assert strategy(write, f"cost,{title}") == (2.5, effect)


def test_scales_around_the_header(write):
    assert strategy(write, "cost,QALYs", above="Costs and QALYs ($ millions)\n") == (2.5e6, 4)
    assert strategy(write, "cost,QALYs", above="For a cohort of 2 million\n") == (2.5, 4)
    assert strategy(write, "cost,QALYs\n,£000,(thousands)") == (2500, 4000)
    assert strategy(write, "cost per person,QALYs per 1000 people") == (2.5, 0.004)
    assert strategy(write, "cost,cost per QALY,QALYs,life years", "1,2,3,4") == (1, 3)


@pytest.mark.parametrize(
    ("header", "above", "words", "options", "expected"),
    [
        (
            "Costs,Discounted costs,QALYs",
            "",
            "cost=Costs",
            {"columns": {"cost": "discounted costs"}},
            (2, 3),
        ),
        ("Cost,QALYs,DALYs", "", "effect=DALYs", {"columns": {"effect": "DALYs"}}, (1, -3)),
        (
            "Spend,x,Benefit",
            "",
            "--column cost=TITLE --column effect=TITLE",
            {"columns": {"cost": "Spend+x", "effect": "Benefit"}},
            (3, 3),
        ),
        ("Cost,x,QALYs per 1000", "", "--scale", {"scale": {"QALYs per 1000": 0.001}}, (1, 0.003)),
        (
            "Cost,x,QALYs",
            "All in thousands\n",
            "--scale",
            {"scale": {"Cost": 1000, "QALYs": 1}},
            (1000, 3),
        ),
    ],
)
def test_unclear_titles_name_the_flag_that_settles_them(
    write, header, above, words, options, expected
):
    with pytest.raises(InputError, match=words):
        strategy(write, header, "1,2,3", above)
    assert strategy(write, header, "1,2,3", above, **options) == expected


@pytest.mark.parametrize("zero", ["$-", " $ -   ", "- €", "£–", " -   ", "USD -"])
def test_accounting_zeros(write, zero):
    assert strategy(write, "cost,effect", f"{zero},4") == (0, 4)


def test_a_bare_dash_is_no_zero(write):
    with pytest.raises(InputError, match="has no value"):
        strategy(write, "cost,effect", "-,4")


def test_counts_are_scaled_but_a_rate_is_no_count(read):
    assert read("week,New cases (thousands)\n1,1.250\n2,0.5\n").values.tolist() == [1250, 500]
    text, columns = "week,new_per_million\n1,4\n2,2\n", {"cases": "new_per_million"}
    with pytest.raises(InputError, match="is a rate"):
        read(text, columns=columns)
    assert read(text, columns=columns, scale={"new_per_million": 5}).values.tolist() == [20, 10]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"columns": {"cases": "casos"}}, "no values in a column 'casos'"),
        ({"where": {"sexo": ["f"]}}, "Did you mean 'sex'"),
        ({"where": {"sex": ["x"]}}, "no row whose sex is 'x'"),
        ({"scale": {"deaths": 2}}, "'deaths'"),
    ],
)
def test_no_flag_is_ignored(read, options, words):
    with pytest.raises(InputError, match=words):
        read("week,sex,new_cases\n1,f,4\n2,f,2\n", **options)


def test_a_survey_is_mapped_and_filtered(write):
    path = write("site,Exposure (months),anti-HCV,n\na,6,1,4\nb,18,2,5\nb,24,3,6\n")
    columns = {"duration": "exposure", "seropositive": "anti-HCV"}
    survey = read_survey(path, (), TableOptions(columns=columns, where={"site": ["b"]}))
    assert [each.tolist() for each in (survey.years, survey.positive, survey.tested)] == [
        [1.5, 2], [2, 3], [5, 6],
    ]  # fmt: skip
