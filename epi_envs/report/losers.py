"""Who gains and who loses by a policy, where each stratum bears its own costs."""

from collections.abc import Iterator

import numpy as np

from epi_envs.analysis.comparison import TIE, Comparison
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.engine.problem.division import people_shares
from epi_envs.policies.intervals import mean_interval
from epi_envs.policies.rollout import Episodes
from epi_envs.report.tables import ReportTable
from epi_envs.report.wording import known_as, money
from epi_envs.text.formatting import between, number, percent

HEADER = ["dimension", "stratum", "people", "policy", "net_cost"]
_MOST_NAMED = 4


class Losers:
    """`played` against the best that treats the strata alike, or else the next simplest policy.

    `extra` [stratum, episode] is what each pays more than under that `rival`, a head of its own.
    """

    def __init__(self, comparison: Comparison, dimension: str, played: Episodes, rival: str):
        self._comparison, self._dimension, self._rival = comparison, dimension, rival
        task = self._task = comparison.task
        shares = people_shares(task, dimension)
        self._labels, self._shares = list(shares), np.array([*shares.values()])
        self._own, self._before = map(self._costs, (played, comparison.played[rival]))
        self.extra = self._own - self._before
        self._means = self.extra.mean(axis=1)
        self._order = np.argsort(-self._means, kind="stable").tolist()
        # A loss below this is the solvers' rounding.
        self._least = 1e3 * TIE * np.abs(self._before).mean()

    @staticmethod
    def of(comparison: Comparison, played: Episodes | None) -> list["Losers"]:
        """One for each dimension with costs of its own, unless `played` is no better than any."""
        if played is None:
            return []
        cost, entries = played.objective.mean(), comparison.entries
        rivals = [name for name in ("national", "best-fixed", "none") if name in entries]
        rivals = [name for name in rivals if comparison.objective(name) > cost]
        dimensions = comparison.task.equations.accounts if rivals else ()
        return [Losers(comparison, each, played, rivals[0]) for each in dimensions]

    def sentence(self) -> str:
        """Which lose, and what they pay."""
        if self.extra.shape[1] == 1 or not (losing := self.extra > self._least).any():
            return self._on_average()
        often = losing.mean(axis=1)
        worst = money(self._task, self.extra.max(axis=0).clip(0).mean())
        return (
            f"{self._on_average()} In a single episode, {often.sum():.1f} lose on average, and the "
            f"worst off pays {worst} a head more. {self._labels[often.argmax()]} loses most often, "
            f"in {often.max():.0%} of them."
        )

    def _on_average(self) -> str:
        task, count = self._task, len(self._labels)
        losing = [i for i in self._order if self._means[i] > self._least]
        against = f"Against {known_as(self._rival)}, {'on average ' * (self.extra.shape[1] > 1)}"
        if not losing:
            least = self._order[0]
            saved = money(task, max(0, -self._means[least]))
            return (
                f"{against}no {self._dimension} loses. {self._labels[least]} gains least, "
                f"{saved} a head."
            )
        named = [
            f"{self._labels[i]} pays {money(task, self._means[i])} a head more "
            f"({money(task, self._own[i].mean())} in all)"
            + ", which could be chance"
            * self._is_doubtful(i)
            for i in losing[:_MOST_NAMED]
        ]
        if rest := losing[_MOST_NAMED:]:
            named.append(f"{len(rest)} more pay up to {money(task, self._means[rest[0]])}")
        lose = "loses" if len(losing) == 1 else "lose"
        return f"{against}{len(losing)} of the {count} {lose}: {'; '.join(named)}."

    def sentences(self) -> Iterator[str]:
        """`sentence`, and whether the others could make the loss good."""
        task, weighted = self._task, self._shares * self._means
        yield self.sentence()
        losing = self._means > self._least
        lost, won, others = weighted[losing].sum(), -weighted[~losing].sum(), self._shares[~losing]
        if lost > 0 and won > lost:
            yield (
                f"Those that gain save {money(task, won / others.sum())} a head, and "
                f"{percent(lost / won)} of that would make the loss good."
            )

    def table(self, name: str) -> ReportTable:
        """`name` is that of the policy that was played."""
        comparison, several = self._comparison, self.extra.shape[1] > 1
        columns = {
            "people": [f"{share * self._task.population:,.0f}" for share in self._shares],
            name: self._figures(self._own),
            self._rival: self._figures(self._before),
            f"{name} less {self._rival}": [
                f"{'+' * (x > 0)}{number(x, 3)}" for x in self._means.tolist()
            ],
        }
        if several:
            columns["95% interval"] = [between(mean_interval(each), 3) for each in self.extra]
            columns["episodes in which it loses"] = [
                percent(each) for each in (self.extra > self._least).mean(axis=1)
            ]
        for other in ("selfish", "none"):
            if other in comparison.entries and other not in columns:
                columns[other] = self._figures(self._costs(comparison.played[other]))
        rows = [[self._labels[i], *(cells[i] for cells in columns.values())] for i in self._order]
        title = (
            f"Net cost by {self._dimension} ({self._task.model.currency} a head of its own people)"
        )
        note = "Those that do worst by it come first. Every policy is in strata.csv."
        return ReportTable(title, [self._dimension, *columns], rows, note=note)

    def _costs(self, played: Episodes) -> np.ndarray:
        return np.array([*played.own_net_costs(self._task, self._dimension).values()])

    def _is_doubtful(self, stratum: int) -> bool:
        interval = mean_interval(self.extra[stratum])
        return interval is not None and bool(interval[0] <= 0)

    @staticmethod
    def _figures(costs: np.ndarray) -> list[str]:
        return [number(mean, 3) for mean in costs.mean(axis=1)]


def about_selfish(comparison: Comparison) -> str:
    """What it costs when each stratum minds only itself, or nothing where that is not known."""
    best, entries = comparison.best, comparison.entries
    best = "plan" if "plan" in entries else best  # `selfish` is a blind plan too
    if "selfish" not in entries or best is None or not comparison.beats(best, "selfish"):
        return ""
    task, (own, least) = comparison.task, map(comparison.objective, ("selfish", best))
    more = f", or {percent(own / least - 1)}," * (least > 0)
    return (
        f"If each minds only its own cost (selfish), the net cost is {money(task, own - least)} a "
        f"head{more} above that of {best}."
    )


def rows(evaluation: Evaluation) -> Iterator[tuple[str, str, float, str, float]]:
    task = evaluation.comparison.task
    for dimension, by_policy in evaluation.by_stratum.items():
        shares = people_shares(task, dimension)
        for name, costs in by_policy.items():
            for label, cost in costs.items():
                yield dimension, label, shares[label] * task.population, name, cost
