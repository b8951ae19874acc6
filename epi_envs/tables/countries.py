"""Which country a name or an ISO code means."""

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
        entry = pycountry.countries.get(alpha_3=self.code)
        regions = entry and pycountry.subdivisions.get(country_code=entry.alpha_2)
        return any(key(region.name) == key(place) for region in regions or ())


@cache
def identify(label: Cell) -> Country:
    """The country that `label` names, in any letter case and with or without accents."""
    return _by_spelling().get(key(label)) or Country(key(label), clean(label))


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
