"""Which rows of a table are one country's, with nobody counted twice."""

from functools import cache

from epi_envs.errors import InputError, suggest
from epi_envs.tables.cells import clean, key
from epi_envs.tables.countries import Country, identify
from epi_envs.tables.reader import RowFilter
from epi_envs.tables.sources import Cell
from epi_envs.tables.table import Table, find_column, listed

_NAMES = ("location", "country", "country_name", "country_region", "entity", "reference_area")
_CODES = ("iso_code", "country_code", "iso3", "iso", "code", "ref_area")
_REGIONS = ("region_name", "province_state", "region", "province", "state", "region_code")
_TOWNS = ("city_name", "city", "county", "admin2", "district", "city_code")
_WHOLE = {"", "all", "total", "national", "nattotal"}


class CountryFilter:
    """Passes the rows of `wanted`, or else of the first country met, and lists all those met."""

    def __init__(self, wanted: Country | None) -> None:
        self.chosen = wanted
        self.met: dict[str, str] = {}
        self.unlabelled = 0

    def __call__(self, header: list[str]) -> RowFilter:
        found = (find_column(header, *names) for names in (_NAMES, _CODES))
        columns = [column for column in found if column is not None]
        if not columns:
            return lambda row: True
        first, last = columns[0], columns[-1]

        @cache
        def matches(name: Cell, code: Cell) -> bool | None:
            countries = [identify(label) for label in (name, code) if key(label)]
            if not countries:
                return None
            if key(name) == key(header[first]) or clean(name).startswith(("#", "```")):
                return False
            known = next((c for c in countries if c.code.isupper()), countries[0])
            if known.code not in _WHOLE:
                self.met.setdefault(known.code, countries[0].name)
            self.chosen = self.chosen or known
            return any(country.code == self.chosen.code for country in countries)

        def passes(row: list[Cell]) -> bool:
            verdict = matches(row[first], row[last])
            if verdict is None and any(char.isdigit() for cell in row for char in clean(cell)):
                self.unlabelled += 1
            return bool(verdict)

        return passes

    def check(self, table: Table) -> None:
        """Refuse a table in which the country has no rows."""
        if self.unlabelled:
            table.note(f"dropped {self.unlabelled:,} row(s) that name no country.")
        if table.rows:
            return
        if not self.met or self.chosen is None:
            raise InputError(f"{table.name} has no rows that name a country. Fill that column in.")
        names = sorted(self.met.values())
        raise InputError(
            f"{table.name} has no rows for {self.chosen.name!r}."
            f"{suggest(self.chosen.name, names)} Give --country one of: {listed(names)}."
        )


def keep_widest(table: Table) -> list[str]:
    """Keep the national rows, or else the regions', or else the towns'; name each row's part."""
    jurisdiction = table.find("jurisdiction")
    if jurisdiction is not None:  # Oxford's NAT_GOV rows describe a part of its NAT_TOTAL rows.
        totals = [key(row[jurisdiction]).endswith("total") for row in table.rows]
        if any(totals):
            table.keep(totals)
    levels = [c for names in (_REGIONS, _TOWNS) if (c := table.find(*names)) is not None]
    parts = [
        [clean(row[column]) for column in levels if key(row[column]) not in _WHOLE]
        for row in table.rows
    ]
    depth = min(map(len, parts))
    if narrower := sorted({part[-1] for part in parts if len(part) > depth}):
        table.note(f"used the wider totals, and left out the rows of {listed(narrower, 5)}.")
    table.keep([len(part) == depth for part in parts])
    return ["/".join(part) for part in parts if len(part) == depth]
