"""Which country a name or an ISO code means."""

import re
from collections import Counter
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import pycountry

from epi_envs.tables.cells import clean, key
from epi_envs.tables.sources import Cell

# The publishers' spellings that ISO 3166 does not list.
_OTHER_NAMES = {
    "BRN": ["Brunei"],
    "CIV": ["Ivory Coast"],
    "COD": ["Congo (Kinshasa)", "Democratic Republic of Congo", "DR Congo", "DRC"],
    "COG": ["Congo (Brazzaville)"],
    "CPV": ["Cape Verde"],
    "FSM": ["Micronesia", "Micronesia (country)"],
    "GBR": ["UK", "Great Britain"],
    "KOR": ["Korea, South", "Korea", "Republic of Korea", "Korea, Rep."],
    "MAC": ["Macau"],
    "MMR": ["Burma"],
    "PRK": ["Korea, North"],
    "PSE": ["Palestine", "West Bank and Gaza"],
    "RUS": ["Russia"],
    "SWZ": ["Swaziland"],
    "TLS": ["Timor", "East Timor"],
    "TUR": ["Turkey"],
    "VAT": ["Holy See", "Vatican"],
}
_FORM_OF_STATE = re.compile(r" \((kingdom of the|the)\)$", re.IGNORECASE)
_DIRECTION = re.compile(r"(north|south|east|west|nord|sud|est|ouest|centr(al|e))+(ern)?")


class Country(NamedTuple):
    """`code` is the ISO alpha-3 code. A place that has none, such as `World`, is its own code."""

    code: str
    name: str

    @property
    def is_listed(self) -> bool:
        """Whether ISO 3166 knows it."""
        return self.code.isupper()

    def contains(self, place: Cell) -> bool:
        """Whether one of its own regions has this name, as Georgia is a state of the USA."""
        return self in _by_region().get(key(place), ())


@cache
def identify(label: Cell) -> Country:
    """The country that `label` names, in any letter case and with or without accents."""
    known = _by_spelling()
    found = known.get(key(label)) or known.get(key(_FORM_OF_STATE.sub("", clean(label))))
    return found or Country(key(label), clean(label))


def country_of_regions(labels: Collection[str]) -> Country | None:
    """The one country whose regions most of `labels` name, if there are several."""
    votes = Counter(country for text in labels for country in _by_region().get(key(text), ()))
    likely = [country for country, count in votes.items() if count > max(1, len(labels) / 2)]
    return likely[0] if len(likely) == 1 else None


@cache
def _by_region() -> dict[str, set[Country]]:
    found: dict[str, set[Country]] = {}
    for region in pycountry.subdivisions:
        name = key(region.name.partition(" [")[0])  # Wales has its Welsh name in brackets.
        # Every country has a North, and any table may.
        if not _DIRECTION.fullmatch(name):
            found.setdefault(name, set()).add(identify(region.country_code))
    return found


@cache
def _by_spelling() -> dict[str, Country]:
    found: dict[str, Country] = {}
    for entry in pycountry.countries:
        names = [getattr(entry, kind, None) for kind in ("common_name", "name", "official_name")]
        spellings = list(filter(None, names))
        country = Country(entry.alpha_3, spellings[0])
        spellings += [entry.alpha_2, entry.alpha_3, *_OTHER_NAMES.get(entry.alpha_3, [])]
        found |= {key(spelling): country for spelling in spellings}
    return found
