"""Which rows of a table are one country's, whether or not a column is titled so."""

from functools import cache

from epi_envs.errors import InputError, option, suggest
from epi_envs.tables.cells import clean, is_missing, key, listed
from epi_envs.tables.countries import Country, country_of_regions, identify
from epi_envs.tables.header import Header
from epi_envs.tables.reader import RowFilter
from epi_envs.tables.series.dimensions import dimensions_of
from epi_envs.tables.series.totals import named_whole
from epi_envs.tables.sources import Cell
from epi_envs.tables.table import Table

_NAMES = ("location", "country", "country_name", "country_region", "entity", "reference_area")
_CODES = ("country_code", "iso_code", "iso3", "iso", "code", "ref_area")
_ELSEWHERE, _NOWHERE = "of another place", "of no country"


class CountryFilter:
    """Passes the rows of `wanted`, or else of the first country met, and lists all those met."""

    def __init__(self, wanted: Country | None) -> None:
        self.chosen = wanted
        self.met: dict[str, str] = {}
        self.has_column = False

    def __call__(self, header: Header) -> RowFilter:
        columns = [column for names in (_NAMES, _CODES) for column in header.matches(*names)[:1]]
        if header.is_given("country"):
            columns = columns[:1]
        self.has_column = bool(columns)
        if not columns:
            if not header.publisher.country:
                return lambda row: None
            own = identify(header.publisher.country)
            self.met[own.code] = own.name
            chosen = self.chosen = self.chosen or own
            return lambda row: (
                None if chosen.code == own.code or not chosen.is_listed else _ELSEWHERE
            )
        first, last = columns[0], columns[-1]

        @cache
        def unwanted(name: Cell, code: Cell) -> str | None:
            countries = [identify(label) for label in (name, code) if key(label)]
            if not countries:
                return _NOWHERE
            if key(name) == key(header[first]) or clean(name).startswith(("#", "```")):
                return "a remark, or the header again"
            known = next((c for c in countries if c.is_listed), countries[0])
            if not named_whole(known.name):
                self.met.setdefault(known.code, countries[0].name)
            self.chosen = self.chosen or known
            return None if self.chosen.code in [each.code for each in countries] else _ELSEWHERE

        return lambda row: unwanted(row[first], row[last])

    def check(self, table: Table) -> None:
        """Refuse a table in which the country has no rows."""
        if lost := sum(each.rows for each in table.left_out if each.reason is _NOWHERE):
            table.note(f"{lost:,} row(s) name no country, and were left out.")
        if len(self.met) == 1 and lost > 2 + len(table.rows) / 50 and not table.options.missing:
            raise InputError(
                f"{table.name} has {lost:,} rows that name no country. Fill that in, or leave them "
                f"out with {option('missing', 'skip')}."
            )
        if table.rows:
            return
        if not self.met or self.chosen is None:
            raise InputError(f"{table.name} has no rows that name a country. Fill that column in.")
        names = sorted(self.met.values())
        region = f" For a region, add {option('where', {'TITLE': ...})}."
        raise InputError(
            f"{table.name} has no rows for {self.chosen.name!r}.{suggest(self.chosen.name, names)} "
            f"Give {option('country')} one of: {listed(names)}."
            + region
            * (not self.chosen.is_listed)
        )


def column_of_countries(table: Table, wanted: Country | None) -> str | None:
    """The title of a column that holds countries without saying so."""
    for each in dimensions_of(table, ()):
        labels = [text for text in each.labels if not (is_missing(text) or named_whole(text))]
        # Two letters are as likely to be a state's code.
        countries = [text for text in labels if len(text) > 2 and identify(text).is_listed]
        if each.is_text and countries and len(countries) >= 0.8 * len(labels):
            lone = len(labels) == 1 and (wanted is None or wanted.contains(labels[0]))
            if not lone:
                return each.title
    return None


def confirm(table: Table, wanted: Country) -> Table:
    """Hold a table without a column of countries to `--country`, which may name a region."""
    places = [each for each in dimensions_of(table, ()) if each.is_text]
    for each in places:
        codes = [n for n, text in enumerate(each.labels) if identify(text).code == wanted.code]
        if codes:
            return table.keep([wanted.is_listed or n in codes for n in each.codes], _ELSEWHERE)
    regions = [text for each in places if each.kind == "place" for text in each.labels]
    if regions and not wanted.is_listed:
        raise InputError(
            f"{table.name} has no rows for {wanted.name!r}.{suggest(wanted.name, regions)} It has: "
            f"{listed(regions)}."
        )
    around = country_of_regions(set(regions))
    if around and around != wanted and not any(map(wanted.contains, regions)):
        raise InputError(
            f"{table.name} has regions of {around.name}, not of {wanted.name}: "
            f"{listed(regions, 5)}. Correct {option('country')}, or leave it out."
        )
    if not table.header.publisher.country:
        table.note(f"it names no country, so its rows were taken to be those of {wanted.name}.")
    return table
