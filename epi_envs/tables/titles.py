"""What the words of a column's title say: its name, its scale, and whom it is counted over."""

import re
from collections.abc import Sequence
from functools import lru_cache

from epi_envs.tables.cells import key, label
from epi_envs.text.numerals import is_currency

_FACTORS = {
    **dict.fromkeys(("cents", "pence"), 0.01),
    **dict.fromkeys(("hundred", "hundreds"), 1e2),
    **dict.fromkeys(("thousand", "thousands", "thous", "tsd", "tausend", "milliers", "k"), 1e3),
    **dict.fromkeys(("miles", "milhares", "migliaia"), 1e3),
    **dict.fromkeys(("lakh", "lakhs", "lac", "lacs"), 1e5),
    **dict.fromkeys(("million", "millions", "millionen", "millones", "mio", "mln", "mn"), 1e6),
    **dict.fromkeys(("milhoes", "milioni", "miljoen"), 1e6),
    **dict.fromkeys(("crore", "crores", "cr"), 1e7),
    **dict.fromkeys(("billion", "billions", "bn", "bln", "mrd"), 1e9),
    **dict.fromkeys(("milliard", "milliards", "milliarden", "miliardi", "bilhoes"), 1e9),
    **dict.fromkeys(("trillion", "trillions"), 1e12),
}
_MULTIPLES = {"ten": 10.0, "tens": 10.0, "mil": 1e3, **_FACTORS}  # as in tens of millions
_EAST_ASIAN = {"百万": 1e6, "千万": 1e7, "千": 1e3, "万": 1e4, "萬": 1e4, "亿": 1e8, "億": 1e8}
# These letters mean a scale beside money. Beside people, `m` may be male and `b` a virus.
_LETTERS = {"m": 1e6, "mm": 1e6, "mil": 1e6, "mill": 1e6, "b": 1e9}
_SIGN = r"[$¢-¥₠-⃀]"
_PEOPLE = r"(?:persons?|people|patients?|capita|head|population|inhabitants|individuals?|women|men)"
_NUMBER = r"10+|1"
_PER = re.compile(
    rf"(?:\bper\b|/) ?(?=\d|{_PEOPLE}\b|thousand|million|lakh)(?P<number>\d+)? ?"
    rf"(?P<word>k\b|m\b|thousand|million|lakh)?(?: ?{_PEOPLE}\b)?"
)
_BRACKETS = re.compile(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]")


@lru_cache(maxsize=4096)
def words(title: str) -> tuple[str, ...]:
    """`newCasesByDate` and `New cases, by date` have the same words."""
    return tuple(
        re.findall(r"[^\W\d]+|\d+", label(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title)))
    )


@lru_cache(maxsize=4096)
def bare(title: str) -> str:
    """The `key` of a title without its unit: `Cost, in $ millions` is `cost`."""
    kept = list(words(_BRACKETS.sub("", title)))
    while len(kept) > 1 and _is_unit(kept[-1], "cost" in kept[0] + kept[1]):
        kept.pop()
    return key("".join(kept))


def without_per(title: str) -> str:
    """`QALYs per 1,000 people` is `QALYs`."""
    return _PER.sub("", _plain(title))


def per(title: str) -> float | None:
    """The number of people that a figure is for, if the title says so."""
    found = _PER.search(_plain(title))
    if not found:
        return None
    return float(found["number"] or 1) * (_FACTORS | _LETTERS).get(found["word"], 1)


def is_rate(title: str) -> bool:
    """Whether it is a figure for every so many people, or a percentage."""
    return (per(title) or 1) > 1 or bool(re.search(r"[(\[].*%|^%", title))


@lru_cache(maxsize=4096)
def scale_in(title: str, money: bool = True) -> float | None:
    """The factor that a title states, 1 if it states none, and None if that is unclear."""
    text = without_per(title)
    if found := re.search(r"\b10 ?\^ ?(\d\d?)\b|\b1e(\d\d?)\b", text):
        return 10.0 ** int(found[1] or found[2])
    if found := re.search(rf"(?<![每毎\d])({'|'.join(_EAST_ASIAN)})[元円人]", text):
        return _EAST_ASIAN[found[1]]
    tokens = [part for word in re.findall(r"[^\W\d]+|\d+", text) for part in _unglued(word)]
    tokens = [token for token in tokens if token not in ("of", "de")]
    bracketed = " ".join(re.findall(r"[(\[]([^()\[\]]*)", text))
    priced = _has_currency(text) or "cost" in text
    for index, token in enumerate(tokens[1:], 1):
        before = float(tokens[index - 1]) if re.fullmatch(_NUMBER, tokens[index - 1]) else 1
        if token in _MULTIPLES and (following := _FACTORS.get("".join(tokens[index + 1 :][:1]))):
            return before * _MULTIPLES[token] * following
        if token in _FACTORS and (token not in ("k", "cr") or priced or token in bracketed.split()):
            return before * _FACTORS[token]
        if token in _LETTERS and (priced or token == bracketed.strip()):
            return before * _LETTERS[token] if money else None
    found = re.search(r"(?<!\d)(000|000000)(?!\d)|(?:\bx|×|\*|\bin) ?(100+)\b|\b(10+)'?s\b", text)
    if found:
        return float(f"1{found[1]}" if found[1] else found[2] or found[3])
    rest = [word for word in words(bracketed) if not is_currency(word) and word != "us"]
    return float(rest[0]) if len(rest) == 1 and re.fullmatch("1000+", rest[0]) else 1


def scale_in_captions(captions: Sequence[str], title: str, titles: Sequence[str]) -> float | None:
    """The factor that the text around a table gives a column: as `scale_in`."""
    for clause in (part for text in captions for part in re.split(r"[;,.] ", text)):
        # A caption may also mention an amount, as in "a cohort of 2 million".
        unit = re.sub(rf"(?<![x×'’\d,.])[1-9][\d,.]* ?(?:{'|'.join(_FACTORS)}|m\b)?", "", clause)
        factor = scale_in(f"in {unit}")
        if factor == 1:
            continue
        if _has_currency(_plain(clause)):
            if "cost" in key(title):
                return factor
        elif _stems(clause) & _stems(title):
            return factor
        elif not any(_stems(clause) & _stems(other) for other in titles):
            return None
    return 1


def _plain(title: str) -> str:
    """Lower case, with nothing between a number's groups of digits."""
    return re.sub(r"(?<=\d)[,.' ](?=000)", "", label(title).replace("’", "'"))


def _unglued(word: str) -> list[str]:
    """`keur` is `k` and `eur`."""
    for scale, money in ((word[:1], word[1:]), (word[3:], word[:3])):
        if scale in ("k", "m", "mn", "bn") and money in ("eur", "usd", "gbp", "chf", "sek"):
            return [money, scale]
    return [word]


def _has_currency(text: str) -> bool:
    named = r"\b[km]?(usd|eur|gbp|chf|sek|inr|cad|aud|rs|dollars?|euros?|pounds|rupees)[km]?\b"
    return bool(re.search(f"{_SIGN}|{named}", text))


def _is_unit(word: str, money: bool) -> bool:
    if word in ("in", "of", "s", "x", "000", "1000") or (
        word in _FACTORS and word not in ("k", "cr")
    ):
        return True
    return money and (word in ("us", *_FACTORS, *_LETTERS) or is_currency(_unglued(word)[0]))


def _stems(text: str) -> set[str]:
    return {word.removesuffix("s") for word in words(text) if len(word) > 3} - {"total"}
