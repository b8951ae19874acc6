"""Quantiles of the reports to come, and how such forecasts did against "no change"."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epi_envs.calibration.forward_model import Array
from epi_envs.estimation.nowcast import Nowcast
from epi_envs.estimation.record import NO_LEVELS, Record

# Those that the forecast hubs ask for.
QUANTILES = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
LOW, MEDIAN, HIGH = 1, 11, 21
_LEAST_PAST = 4


def forecast(nowcast: Nowcast, steps: int) -> pd.DataFrame:
    """The levers stay as they are, and the reaction stands for all that will be done."""
    levels = np.tile(nowcast.record.levels[-1], (steps, 1))
    table = _hub_table(nowcast.record, _quantiles(nowcast, levels, reacting=True))
    how = "people and governments react as they tend to" if nowcast.reaction else "nothing changes"
    table.attrs = {"kind": "forecast", "label": f"Forecast, in which {how}", "notes": []}
    return table


def projection(nowcast: Nowcast, levels: Array, name: str) -> pd.DataFrame:
    """Under `levels` [step, lever], which stand for all that will be done."""
    table = _hub_table(nowcast.record, _quantiles(nowcast, levels, reacting=False))
    table.attrs = {
        "kind": "projection",
        "label": f"Projection under {name}, with no other reaction",
        "notes": [] if nowcast.record.known_levels else [NO_LEVELS],
        "levels": dict(zip(nowcast.task.model.levers, levels.T.tolist(), strict=True)),
    }
    return table


def with_totals(record: Record, counts: Array) -> dict[str, Array]:
    """`counts` [..., target] by name and in the data's unit, and the sum of each one's strata."""
    found: dict[str, Array] = {}
    for i, target in enumerate(record.targets):
        strata = [n for n, other in enumerate(record.targets) if other.group == target.group]
        if len(strata) > 1:
            found.setdefault(target.group, counts[..., strata].sum(axis=-1))
        found[target.name] = counts[..., i] / (target.measure.per or 1)
    return found


def _quantiles(nowcast: Nowcast, levels: Array, reacting: bool, ago: int = 0) -> dict[str, Array]:
    """[step, quantile] by target, as `Nowcast.ahead` has it."""
    paths = with_totals(nowcast.record, nowcast.ahead(levels, reacting, ago))
    return {name: np.quantile(each, QUANTILES, axis=1).T for name, each in paths.items()}


def _hub_table(record: Record, found: dict[str, Array]) -> pd.DataFrame:
    """In the layout of the hubverse's model output."""
    values = np.array(list(found.values()))
    target, step, quantile = (index.ravel() for index in np.indices(values.shape))
    dates = pd.to_datetime([record.end_date(ahead + 1) for ahead in range(values.shape[1])])
    return pd.DataFrame(
        {
            "target": np.array(list(found), object)[target],
            "horizon": step + 1,
            "target_end_date": dates[step],
            "output_type": "quantile",
            "output_type_id": QUANTILES[quantile],
            "value": values.ravel(),
        }
    )


def weighted_interval_score(predicted: Array, truth: Array | float) -> Array:
    """Of `predicted` [..., quantile]: twice the mean pinball loss (Bracher and others 2021)."""
    above = np.asarray(truth)[..., None] - predicted
    return 2 * np.mean(np.maximum(QUANTILES * above, (QUANTILES - 1) * above), axis=-1)


def no_change(past: Array, steps: int) -> Array:
    """[step, quantile]: the last count, which moves either way as the `past` counts have."""
    changes = np.diff(past)
    spread = np.quantile(np.append(changes, -changes), QUANTILES)
    return np.maximum(past[-1] + np.sqrt(np.arange(1, steps + 1))[:, None] * spread, 0)


def skill(nowcast: Nowcast, steps: int) -> pd.DataFrame:
    """By target, how forecasts of up to `steps` from each recent step did on the counts since."""
    scores = pd.DataFrame(_scores(nowcast, steps), columns=["target", "own", "naive", "covered"])
    by_target = scores.groupby("target", sort=False)
    sums, count = by_target.sum().astype(float), by_target.size()
    relative = sums["own"] / sums["naive"].where(sums["naive"] > 0)
    return pd.DataFrame(
        {"relative_wis": relative, "coverage_95": sums["covered"] / count, "forecasts": count}
    )


def _scores(nowcast: Nowcast, steps: int) -> Iterator[tuple[str, float, float, bool]]:
    record = nowcast.record
    usable = (record.parts == 1) & ~((nowcast.doubt > 0.5) & (record.counts == 0))
    truths = with_totals(record, np.where(usable, record.counts, np.nan))
    for ago in nowcast.earlier:
        levels = np.tile(record.levels[-ago - 1], (min(steps, ago), 1))
        for name, own in _quantiles(nowcast, levels, True, ago).items():
            past, later = truths[name][:-ago], truths[name][-ago:][: len(own)]
            if len(past := past[np.isfinite(past)]) < _LEAST_PAST:
                continue
            naive = no_change(past, len(own))
            for i in np.flatnonzero(np.isfinite(later)):
                first, second = weighted_interval_score(np.array([own[i], naive[i]]), later[i])
                yield name, first, second, own[i, LOW] <= later[i] <= own[i, HIGH]


def verdicts(nowcast: Nowcast, steps: int) -> list[str]:
    """`skill` in words, of each series with its strata together."""
    table = skill(nowcast, steps).reindex(nowcast.record.headings)
    found = [
        f"On your own last steps, forecasts of {name} did {'better' if wis < 1 else 'no better'} "
        f'than "no change": they had {wis:.2f} times its error, and their 95% intervals held '
        f"{covered:.0%} of {count:.0f} counts."
        for name, wis, covered, count in table.dropna().itertuples()
    ]
    return found or ['The data are too short or too even to compare forecasts with "no change".']
