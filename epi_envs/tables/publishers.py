"""What the downloads of the main publishers of surveillance data mean by their columns.

Layouts whose titles explain themselves, such as Our World in Data's, need no entry.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from epi_envs.tables.cells import key


@dataclass(frozen=True)
class Publisher:
    """A layout is known by having all of `titles`.

    `columns` and `cases` are written as `--column` is. A user's own choice of cases replaces all
    of `cases`.
    """

    name: str = ""
    titles: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    cases: Mapping[str, str] = field(default_factory=dict)
    country: str | None = None
    date_order: str | None = None
    period: str | None = None
    missing: str | None = None  # the key of what stands for no value
    withdrawn: Mapping[str, str] = field(default_factory=dict)  # values that cancel a row
    claim: Literal["new"] | None = None  # what its counts usually are, where no title says
    line_list: bool = False  # Rows are cases or groups of cases: none is a total or a repeat.


_ECDC = {"country": "countriesAndTerritories", "country_code": "countryterritoryCode"}
PUBLISHERS = (
    Publisher("the WHO", ("Date_reported", "WHO_region")),
    Publisher(
        "the ECDC",
        ("year_week", "cases_weekly"),
        _ECDC | {"date": "year_week"},  # Its dateRep is the day of the report, after the week.
        {"new_cases": "cases_weekly"},
        period="iso-week",
    ),
    Publisher(
        "the ECDC",
        ("dateRep", "countriesAndTerritories"),
        _ECDC,
        {"new_cases": "cases"},
        date_order="dmy",
    ),
    Publisher(
        "the ECDC",
        ("year_week", "indicator", "weekly_count"),
        cases={
            "new_cases": "weekly_count where indicator=cases",
            "total_cases": "cumulative_count where indicator=cases",
        },
        period="iso-week",
    ),
    *(
        Publisher(
            "the CDC's FluView",
            ("REGION TYPE", "YEAR", "WEEK", title),
            cases={"new_cases": cases},
            country="USA",
            period="mmwr-week",
            missing="x",
        )
        for title, cases in (("ILITOTAL", "ILITOTAL"), ("TOTAL A", "TOTAL A+TOTAL B"))
    ),
    Publisher(
        "the CDC's FluView", ("REGION TYPE", "YEAR", "WEEK"), {}, {}, "USA", None, "mmwr-week", "x"
    ),
    Publisher("the UK dashboard", ("areaType", "areaName", "date"), country="GBR"),
    Publisher(
        "the UK dashboard",
        ("Area type", "Specimen date", "Daily lab-confirmed cases"),
        cases={
            "new_cases": "Daily lab-confirmed cases",
            "total_cases": "Cumulative lab-confirmed cases",
        },
        country="GBR",
    ),
    Publisher(
        "the UK dashboard",
        ("geography_type", "metric", "metric_value"),
        cases={"new_cases": "metric_value where metric=COVID-19_cases_casesByDay"},
        country="GBR",
    ),
    Publisher(
        "Italy's Protezione Civile",
        ("data", "stato", "totale_casi"),
        {"date": "data", "country": "stato"},
        {"new_cases": "nuovi_positivi", "total_cases": "totale_casi"},
    ),
    Publisher(
        "Germany's RKI",
        ("Meldedatum", "AnzahlFall"),
        {"date": "Meldedatum"},
        {"new_cases": "AnzahlFall"},
        country="DEU",
        withdrawn={"NeuerFall": "-1"},  # in the day before's release alone
        line_list=True,
    ),
    Publisher(
        "Germany's RKI",
        ("Meldedatum", "Faelle_gesamt"),
        {"date": "Meldedatum", "population": "Bevoelkerung"},
        {"new_cases": "Faelle_neu", "total_cases": "Faelle_gesamt"},
        country="DEU",
    ),
    Publisher("the forecast hubs", ("date", "location", "location_name", "value"), claim="new"),
    Publisher("DHIS2", ("periodid", "periodname"), {"date": "periodid"}),
    Publisher("DHIS2", ("dataelement", "period", "value"), cases={"cases": "value"}),
    Publisher("DHIS2", ("Data", "Period", "Organisation unit"), cases={"cases": "Value"}),
    Publisher(
        "Canada's Health Infobase",
        ("pruid", "prname", "date"),
        {"region": "prname"},
        {"total_cases": "numtotal"},
        country="CAN",
    ),
)


def publisher_of(keys: Collection[str]) -> Publisher:
    """The first whose titles are among a header's `keys`, or one that says nothing."""
    known = (each for each in PUBLISHERS if all(key(title) in keys for title in each.titles))
    return next(known, Publisher())
