"""Which counts the filter doubted, and whether the model can follow the data at all."""

from collections.abc import Iterator

import numpy as np

from epi_envs.engine.problem import worlds
from epi_envs.estimation.nowcast import KEPT, Nowcast
from epi_envs.tables.cells import listed

# The model does not follow a series if, a step ahead, it is typically off by this factor. So many
# people are added to both sides, since small counts are mostly chance.
_OFF, _FEW = 2.0, 10
# Nor if it needs this many reports for each true case, or this factor on transmission.
_MOST_REPORTED, _MOST_DRIFT = 5, 20
_ALL = 1.2
_SETTLING, _LEAST_STEPS = 2, 4


def doubted(nowcast: Nowcast) -> Iterator[str]:
    """Notes on the counts that were set aside, and on the scenario's start."""
    record = nowcast.record
    for i, target in enumerate(record.targets):
        counts, doubts = record.counts[:, i], nowcast.doubt[:, i] > 0.5
        for kind, which in (("a missing report", counts == 0), ("an outlier", counts > 0)):
            if steps := np.flatnonzero(doubts & which).tolist():
                dates = listed([record.when(step) for step in steps[::-1]], 6)
                taken = "0" if kind == "a missing report" else "count"
                yield f"Doubted the {taken} of {target.name} up to {dates}, as {kind}."
        known = np.flatnonzero(np.isfinite(counts))
        if not len(known) or known[-1] < len(counts) - 1:
            since = f"after {record.when(known[-1])}" if len(known) else "for any whole step"
            yield f"{target.name} has no count {since}."
    over = np.median(nowcast.shares, axis=0) > _ALL
    if names := [
        target.name for target, is_over in zip(record.targets, over, strict=True) if is_over
    ]:
        yield (
            f"The counts of {listed(names, 6)} are above all that the model has. Forecasts allow "
            f"for that, but its costs and health losses do not."
        )
    if nowcast.strays:
        yield "The scenario's own course does not explain the data, so transmission was let drift."
    if np.isfinite(record.counts).any(axis=1).sum() < _LEAST_STEPS:
        yield "With so few steps of data, the estimate rests mostly on the scenario."


def failures(nowcast: Nowcast) -> list[str]:
    """Why the model cannot follow the data, if it cannot."""
    found = [
        f"The model cannot follow {target.name}: {why}."
        for i, target in enumerate(nowcast.record.targets)
        if (why := _failure(nowcast, i))
    ]
    factor = 1 + np.median(nowcast.sample.values[f"{worlds.PREFIX}jump"])
    if factor > _MOST_DRIFT:
        found.append(
            f"The model cannot follow the data: they need {factor:,.0f} times its transmission."
        )
    return found


def _failure(nowcast: Nowcast, i: int) -> str | None:
    counts, expected = nowcast.record.counts[:, i], nowcast.expected[:, i]
    if np.max(counts, initial=0, where=np.isfinite(counts)) > 2 * nowcast.sample.state.sum(2).max():
        return "a count is far above its whole population. Check both"
    if (share := np.median(nowcast.shares[:, i])) > _MOST_REPORTED:
        return f"the counts are {share:,.0f} times all that it can give"
    doubts = nowcast.doubt[:, i] > 0.5
    judged = np.flatnonzero(np.isfinite(expected))[_SETTLING:][-KEPT:]
    if len(judged) < _LEAST_STEPS:
        return None
    if (wild := doubts[judged].sum()) >= len(judged) / 2:
        return f"it doubts {wild} of the last {len(judged)} counts"
    # Errors that the scenario itself allows for, such as an unknown date's, are no failure.
    if nowcast.as_declared:
        return None
    judged = judged[~(doubts & (counts == 0))[judged]]
    errors = np.abs(np.log((counts[judged] + _FEW) / (expected[judged] + _FEW)))
    if (off := np.exp(np.median(errors))) > _OFF:
        return f"a step ahead, it was lately off by a factor of {off:,.1f}"
    if (np.abs(nowcast.miss[judged[-2:], i]) > 4).all() and (errors[-2:] > np.log(_OFF)).all():
        return "the last two counts are far from all that it thought possible"
    return None
