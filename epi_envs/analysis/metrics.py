"""Each policy's figures in a comparison: means over the episodes, with their intervals."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.cost_effectiveness import Ranked, Status, rank
from epi_envs.analysis.outcomes import (
    human_share,
    infection_averted_ratio,
    infections_averted,
    signal,
)
from epi_envs.engine.problem.task import Task
from epi_envs.policies.intervals import Interval, mean_interval, worst_tenth
from epi_envs.policies.rollout import Episodes, best_first, recorded

_PAIRED_WITH = ("none", "current-practice", "best-fixed", "optimal", "plan", "mpc", "clairvoyant")


@dataclass(frozen=True)
class Advantage:
    """How much better than another policy on the same episodes: net cost saved, or return won."""

    mean: float
    interval: Interval | None


@dataclass(frozen=True)
class Standing:
    """`value`, its interval and `worst_tenth` are net cost, or return under a model's own reward.

    Money and health are discounted and a head. Gains and benefits are against doing nothing.
    `excess` is the highest over each limit in any episode, in that limit's unit.
    """

    net_cost: float
    score: float | None
    gain: float | None
    net_cost_interval: Interval | None
    score_interval: Interval | None
    gain_interval: Interval | None
    value: float
    value_interval: Interval | None
    worst_tenth: float
    advantage: dict[str, Advantage]
    cost: float
    intervention_cost: float
    health_loss: float
    health_gain: float
    net_monetary_benefit: float
    status: Status | None
    icer: float | None
    infections: float
    infections_averted: float
    infection_averted_ratio: float | None
    final_prevalence: float
    final_susceptible_share: float
    final_signal: float | None
    seconds_per_decision: float
    in_action_space: bool
    privileged: bool
    keeps_limits: bool
    excess: dict[str, float]
    episodes_over_limit: int

    def figures(self, task: Task) -> dict[str, Any]:
        """As the JSON and the table name them. `value` is there only where it is a return."""
        figures = asdict(self)
        own = {"return": figures.pop("value"), "return_interval": figures.pop("value_interval")}
        return figures | own if task.equations.own_reward else figures


def advantage(played: Episodes, other: Episodes) -> Advantage:
    saved = other.objective - played.objective
    return Advantage(float(saved.mean()), mean_interval(saved))


def value_sign(task: Task) -> int:
    """What turns an objective into the figure that is shown: a return is minus its objective."""
    return -1 if task.equations.own_reward else 1


def ranked(comparison: Comparison) -> list[Ranked]:
    """Policies by their mean cost, and the health that they gain over doing nothing.

    One that breaks a limit must not dominate one that keeps it, and so is left out.
    """
    played, names = comparison.played, comparison.admissible or comparison.usable
    lost = played["none"].health_loss.mean()
    costs = [played[name].money.mean() for name in names]
    return rank(names, costs, [lost - played[name].health_loss.mean() for name in names])


def standings(comparison: Comparison) -> dict[str, Standing]:
    """Best first. Of policies that tie the simplest comes first.

    A user's privileged policy follows all that play fair, and those over a limit come last.
    """
    economics = {each.strategy: each for each in ranked(comparison)}
    played = comparison.played
    faults = [
        2 * (not each.keeps_limits) + (each.privileged and name != comparison.reference)
        for name, each in played.items()
    ]
    names = [list(played)[i] for i in best_first(faults, list(map(comparison.objective, played)))]
    return {name: _standing(comparison, name, economics.get(name)) for name in names}


def _standing(comparison: Comparison, name: str, economics: Ranked | None) -> Standing:
    task, everyone, values = comparison.task, comparison.played, comparison.values
    played, none, sign = everyone[name], everyone["none"], value_sign(task)
    score, gain = comparison.shares(name).values()
    net_cost, last = played.totals["net_cost"], recorded(played).states[-1]
    watched = task.model.signal
    final_signal = float(signal(task, played, values, watched)[-1].mean()) if watched else math.nan
    return Standing(
        net_cost=float(net_cost.mean()),
        score=score.value,
        gain=gain.value,
        net_cost_interval=mean_interval(net_cost),
        score_interval=score.interval,
        gain_interval=gain.interval,
        value=sign * comparison.objective(name),
        value_interval=mean_interval(sign * played.objective),
        worst_tenth=sign * worst_tenth(played.objective),
        advantage={n: advantage(played, everyone[n]) for n in _PAIRED_WITH if n in everyone},
        cost=float(played.money.mean()),
        intervention_cost=float(played.totals["intervention_cost"].mean()),
        health_loss=float(played.health_loss.mean()),
        health_gain=float((none.health_loss - played.health_loss).mean()),
        net_monetary_benefit=float((none.totals["net_cost"] - net_cost).mean()),
        status=economics.status if economics else None,
        icer=economics.icer if economics else None,
        infections=float(played.totals["infections"].mean()),
        infections_averted=infections_averted(played, none),
        infection_averted_ratio=infection_averted_ratio(task, played, none, values),
        final_prevalence=float(human_share(task, last, "infected").mean()),
        final_susceptible_share=float(human_share(task, last, "susceptible").mean()),
        final_signal=final_signal if math.isfinite(final_signal) else None,
        seconds_per_decision=played.seconds_per_decision,
        in_action_space=comparison.entries[name].in_action_space,
        privileged=played.privileged,
        keeps_limits=played.keeps_limits,
        excess={limit: float(peaks.max()) for limit, peaks in played.excess.items()},
        episodes_over_limit=int((played.breach > 0).sum()),
    )
