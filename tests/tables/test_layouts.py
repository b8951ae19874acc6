"""One series, written in random layouts, is always read back."""

import gzip

import numpy as np
import pandas as pd
import pytest

from epi_envs.tables import TableOptions
from epi_envs.tables.series import CASES, Variable, read_series

CLOCKS = {
    "D": [
        {"date": "%F"},
        {"Report date": "%d %B %Y"},
        {"period": "%Y%m%d"},
        {"year": "%Y", "month": "%m", "day": "%d"},
        {"Year": "%Y", "Month": "%b", "Day": "%d"},
        {"year": "%Y", "day_of_year": "%j"},
        {"iso_year": "%G", "iso_week": "%V", "weekday": "%u"},
    ],
    "W-MON": [
        {"week": "%G-%V"},
        {"period": "%GW%V"},
        {"year_week": "%G%V"},
        {"year": "%G", "week": "%V"},
        {"Week starting": "%F"},
    ],
    "MS": [
        {"month": "%Y-%m"},
        {"period": "%Y%m"},
        {"date": "%B %Y"},
        {"year": "%Y", "month": "%B"},
    ],
}
PARTS = {
    "region": (["Upland", "Río Bajo", "Coast"], ["Total", "Heile landet", "Norway"]),
    "age_group": (["0-14", "15-64", "65+"], ["All ages", "0+", "Toda edad"]),
    "sex": (["female", "male"], ["both"]),
}


def long_table(rng, days, new):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    frame = pd.DataFrame({"when": days, "n": new})
    for title in rng.permutation(list(PARTS))[: rng.integers(3)]:
        labels, wholes = PARTS[title]
        split = rng.multinomial(frame["n"], [0.4, 0.35, 0.25] if len(labels) == 3 else [0.5, 0.5])
        parts = [frame.assign(**{title: text, "n": split[:, n]}) for n, text in enumerate(labels)]
        frame = pd.concat(parts + [frame.assign(**{title: pick(wholes)})] * rng.integers(2))
    labels = [title for title in PARTS if title in frame]
    title = pick(["new_cases", "Cases", "Cumulative cases", "confirmed", "cases "])
    if title in ("Cumulative cases", "cases "):
        frame["n"] = (frame.groupby(labels)["n"] if labels else frame["n"]).cumsum()
    return frame.reset_index(drop=True), title


def written(rng, frequency, days, new):
    """The bytes of a file that holds `new`."""
    form = rng.choice(["long", "long", "long", "wide", "line list"])
    clock = CLOCKS[frequency][rng.integers(len(CLOCKS[frequency]))]
    frame, title = long_table(rng, days, new)
    mark, group = [(",", ""), (",", ","), (";", "."), ("\t", " ")][rng.integers(4)]
    frame["n"] = [f"{n:,}".replace(",", group) for n in frame["n"]]
    if form == "wide":
        spelling = {"D": "%d%b%Y", "W-MON": "%G-W%V", "MS": "%b %Y"}[frequency]
        labels = ["country", *(title for title in PARTS if title in frame)]
        frame = frame.assign(country="Norway").pivot(index=labels, columns="when", values="n")
        frame = frame.rename(columns=lambda day: day.strftime(spelling)).reset_index()
    else:
        if form == "line list":
            frame = pd.DataFrame({"when": days.repeat(new), "case_id": np.arange(new.sum())})
        times = {name: frame["when"].dt.strftime(spelling) for name, spelling in clock.items()}
        frame = frame.assign(**times).drop(columns="when").rename(columns={"n": title})
        frame = frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
    data = frame.to_csv(index=False, sep=mark).encode(rng.choice(["utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.2 else data


@pytest.mark.parametrize("seed", range(60))
def test_a_series_is_read_back_from_any_layout(tmp_path, seed):
    rng = np.random.default_rng(seed)
    frequency, length = rng.choice(list(CLOCKS)), rng.integers(20, 40)
    start = pd.Timestamp(rng.integers(2014, 2027), 12, 20) - pd.Timedelta(days=rng.integers(60))
    days = pd.date_range(start, periods=length, freq=frequency)
    new = rng.poisson(20 + 150 * np.exp(-((np.linspace(-2.5, 2.5, length)) ** 2)))
    (path := tmp_path / "data").write_bytes(written(rng, frequency, days, new))

    wanted = {"cases": Variable(CASES, counts=True, events=True)}
    found = read_series([path], wanted, None, TableOptions()).readings["cases"]
    assert list(found.values.index) == list(days)
    assert found.values.tolist() == (new.cumsum() if found.running else new).tolist()
