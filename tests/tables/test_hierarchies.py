"""Random hierarchies of regions, ages and sexes give their true total, or a refusal."""

import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from epi_envs.errors import InputError

AGES = ["0-19", "20-39", "40-59", "60-79", "80+"]
TITLES = {"region": ["region", "province"], "age": ["age", "age_group"], "sex": ["sex", "gender"]}
WHOLES = {"region": ["Total", "XX", "Hele landet"], "age": ["All", "0", "TT"], "sex": ["both", "T"]}


def people(rng):
    """New cases by date and part, with unknown parts."""
    labels = {
        "region": [f"r{letter}" for letter in "abcdefghijklmnop"[: rng.choice([2, 3, 5, 8, 16])]],
        "age": AGES if rng.random() < 0.5 else list("ABCD")[: rng.integers(2, 5)],
        "sex": ["female", "male"],
    }
    names = list(rng.permutation(list(labels))[: rng.integers(1, 4)])
    days, shares = rng.integers(14, 40), []
    for name in names:
        own = rng.dirichlet(np.full(len(labels[name]), rng.choice([2, 50])))
        shares.append(dict(zip(labels[name], own, strict=True)))
        if rng.random() < 0.5:
            shares[-1][str(rng.choice(["NA", "unknown", ""]))] = rng.choice([0.01, 0.1])
    wave = rng.choice([40, 400, 4000]) * (0.2 + np.exp(-(np.linspace(-2, 2, days) ** 2)))
    rows = [
        (day, *parts, count)
        for parts in itertools.product(*shares)
        for share in [np.prod([own[part] for own, part in zip(shares, parts, strict=True)])]
        for day, count in enumerate(rng.poisson(wave * share))
    ]
    return pd.DataFrame(rows, columns=["day", *names, "n"]), names


def with_totals(rng, frame, name, off, slips):
    """Further rows: a total and, for regions, subtotals of one or more members.

    The share `off` of them are one too high, which adds to that day's `slips`.
    """
    groups = {}
    if name == "region" and rng.random() < 0.6:
        regions = sorted(set(frame[name]) - {"NA", "unknown", ""})
        cuts = np.sort(rng.choice(np.arange(1, len(regions)), min(3, len(regions) - 1), False))
        groups = {f"zone{'wxyz'[n]}": own for n, own in enumerate(np.split(regions, cuts))}
    if not groups or rng.random() < 0.6:
        groups[str(rng.choice(WHOLES[name]))] = frame[name].unique()
    rest, sums = [column for column in frame if column not in (name, "n")], []
    for label, members in groups.items():
        total = frame[frame[name].isin(members)].groupby(rest, as_index=False)["n"].sum()
        if off:
            slipped = (rng.random(len(total)) < off) & (total["n"] > 9)
            total["n"] += slipped
            np.add.at(slips, total["day"], slipped)
        sums.append(total.assign(**{name: label}))
    return pd.concat([frame, *sums], ignore_index=True)


def written(rng, frame, names):
    """The text, and whether it holds running totals."""
    if running := rng.random() < 0.25:
        frame = frame.assign(n=frame.sort_values("day").groupby(names)["n"].cumsum())
    if rng.random() < 0.6:
        frame = frame[frame["n"] > 0]
    dates = pd.Timestamp("2031-03-03") + pd.to_timedelta(frame["day"], "D")
    titles = {name: rng.choice(TITLES[name]) for name in names}
    titles |= {"day": "date", "n": "cumulative_cases" if running else "cases"}
    text = frame.assign(day=dates).rename(columns=titles).sample(frac=1, random_state=rng)
    return rng.choice([str, str.upper, str.lower, str.title])(text.to_csv(index=False)), running


def check_values(found, truth, running, slips=0):
    """A total may stand for its parts, so each slip may count once."""
    days = (found.values.index - pd.Timestamp("2031-03-03")).days
    low, high = (x.cumsum() if running else x for x in (truth, truth + slips))
    assert found.running == running
    assert found.values.between(low[days].to_numpy(), high[days].to_numpy()).all()
    assert (found.values.iloc[-1] if running else found.values.sum()) >= truth.sum()


def check_account(found, text, running):
    assert found.used.sum() + sum(each.rows for each in found.left_out) == text.count("\n") - 1
    if not running:
        everything = sum(int(line.rpartition(",")[2]) for line in text.splitlines()[1:])
        assert found.values.sum() + sum(each.total or 0 for each in found.left_out) == everything
    assert len(found.values) == len({line[:10] for line in text.splitlines()[1:]})


@pytest.mark.parametrize("seed", range(25))
def test_a_table_with_no_totals_is_never_refused(read, seed):
    rng = np.random.default_rng([0, seed])
    frame, names = people(rng)
    text, running = written(rng, frame, names)
    found = read(text)
    check_values(found, frame.groupby("day")["n"].sum(), running)
    check_account(found, text, running)


@pytest.mark.parametrize("seed", range(40))
def test_a_table_with_totals_gives_the_truth_or_names_flags_that_do(read, seed):
    rng = np.random.default_rng([1, seed])
    frame, names = people(rng)
    truth, off = frame.groupby("day")["n"].sum(), rng.choice([0, 0, 0.1, 0.6])
    slips = np.zeros(len(truth))
    for name in rng.permutation(names)[: rng.integers(1, len(names) + 1)]:
        frame = with_totals(rng, frame, str(name), off, slips)
    text, running = written(rng, frame, names)
    where = {}
    for _ in range(6):
        try:
            found = read(text, where=where)
            break
        except InputError as error:
            flags = re.search(r"--where .*?(?=\. If|, or else)", str(error))[0]
            pairs = [word.split("=") for word in shlex.split(flags)[1::2]]
            where[pairs[0][0]] = [value for _, value in pairs]
    else:
        pytest.fail(f"Still refused with {where}.")
    check_values(found, truth, running, slips)
    if not where:  # A filter leaves rows out unread.
        check_account(found, text, running)
