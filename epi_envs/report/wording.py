"""Figures and policies in plain words."""

import math

import numpy as np

from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.intervals import Interval, mean_interval
from epi_envs.engine.problem.observation import HALF_LOG_RANGE
from epi_envs.engine.problem.task import Task
from epi_envs.policies.agent import Agent
from epi_envs.policies.baselines import Threshold
from epi_envs.policies.policy import Schedule, Steer

_ABOUT = {
    "optimal": "the best plan known",
    "plan": "the best plan for the scenario's own parameters, played blind",
    "mpc": "estimates state and parameters from the observations, and plans again",
    "clairvoyant": "a yardstick that knows each episode's true parameters and state",
}
_MOST_LEVERS = 8


def amount(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant figures, and all of those before the point."""
    if value is None:
        return "-"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{min(digits, 3)}g}"
    whole = math.floor(math.log10(abs(value))) + 1
    return format(value, f",.{max(0, digits - whole)}f")


def between(interval: Interval | None, digits: int = 4) -> str:
    return " to ".join(amount(end, digits) for end in interval) if interval else "-"


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    # "100.0%" would say that nothing is missing.
    shown = min(100 * share, 99.9) if share < 1 - 1e-9 else 100 * share
    return f"{round(shown, 1) + 0.0:,.1f}%"


def money(task: Task, value: float) -> str:
    """In cents where they matter. Three decimals would read as thousands."""
    currency, size = task.model.currency, amount(abs(value), 3)
    if 0.1 <= abs(value) < 1000:
        size = f"{abs(value):,.2f}"
    return "-" * (value < 0) + (f"{size} {currency}" if currency.isalpha() else currency + size)


def about(comparison: Comparison, name: str) -> str:
    """What a policy does."""
    task, entry = comparison.task, comparison.entries[name]
    policy = entry.policy
    if isinstance(policy, Agent):
        card = policy.card
        return f"a {card.algorithm.upper()} agent, from a training run of {card.steps:,} steps"
    if isinstance(policy, Steer):
        return f"{_holds(task)} {_levels(task, policy.targets)}"
    if isinstance(policy, Threshold):
        return _rule(task, policy)
    if isinstance(policy, Schedule):
        if (policy.levels == policy.levels[0]).all():
            return f"sets {_levels(task, policy.levels[0])}"
        return "follows a given schedule"
    if entry.kind == "plan" and name not in _ABOUT:
        return f"the best plan known that uses {name.removeprefix('only-')} alone"
    return _ABOUT.get(name, "a policy that was given")


def answer(evaluation: Evaluation) -> list[str]:
    """Which policy is best, by how much, and how far each agent is from the optimum."""
    comparison, table = evaluation.comparison, evaluation.standings
    task, usable = comparison.task, [n for n in table if n in comparison.usable]
    best = usable[0]
    ties = [name for name in usable[1:] if not comparison.beats(best, name)]
    if comparison.reference in ties:
        best, ties = "optimal", [best, *(name for name in ties if name != "optimal")]
    mean = "mean " * task.uncertain
    worth = f"a {mean}net cost of {money(task, table[best].value)} a head"
    if task.equations.own_reward:
        worth = f"a {mean}return of {amount(table[best].value, 5)} under the reward {task.reward}"
    who = "the optimal plan" if best == "optimal" else f"{best} ({about(comparison, best)})"
    opening = f"The best policy is {who}, with {worth}."
    sentences = [opening + (f" It ties with {_listed(ties)}." if ties else "")]

    others = {"none": "doing nothing", "current-practice": "current practice"}
    others |= {"recorded": "what was really done", "best-fixed": "the best fixed levels"}
    leads = [
        f"{words} by {_lead(comparison, best, name)}"
        for name, words in others.items()
        if name in table and comparison.beats(best, name)
    ]
    if leads:
        sentences.append(f"It beats {_listed(leads)}.")
    behind = [name for name in usable if name not in (best, *ties)]
    if task.uncertain and behind and _paired(comparison, best, behind[0])[0] <= 0:
        sentences.append(
            f"Its lead over {behind[0]} could be chance: more episodes would tell them apart."
            if comparison.episodes > 1
            else "One episode cannot tell skill from chance: play more."
        )
    agents = [name for name in table if comparison.entries[name].kind == "agent"]
    sentences += [_verdict(comparison, name) for name in agents]
    # The draws are judged by net cost, which under another reward is not the question.
    if not task.equations.own_reward and (found := evaluation.sensitivity):
        chance = float(found.unbeaten()[found.names.index(found.best)].mean())
        sentence = (
            f"Over {found.draws:,} draws of the uncertain parameters, "
            f"{'doing nothing' if found.best == 'none' else found.best} costs least on average"
            f"{' of the policies that do not plan again' * task.uncertain}, and is unbeaten "
            f"in {percent(chance)} of them."
        )
        if evaluation.influences and evaluation.influences[0].variance_share > 0:
            top = task.model.parameters[evaluation.influences[0].parameter]
            meaning = f" ({top.description})" * (top.description != top.name)
            sentence += f" Its benefit depends most on {top.name}{meaning}."
        if best == "optimal" and found.best not in (best, *ties):
            sentence += " The optimal plan suits the scenario's own values, and cannot adapt."
        sentences.append(sentence)
    return sentences


def _verdict(comparison: Comparison, name: str) -> str:
    score, gain, reference = comparison.score(name), comparison.gain(name), comparison.reference
    if reference and comparison.beats(reference, name):
        words = (
            f"The agent {name} falls short of {reference} by {_lead(comparison, reference, name)}."
        )
    elif reference:
        words = f"The agent {name} does at least as well as {reference}."
    else:
        words = f"The agent {name} has no optimum to be measured against."
    if comparison.beats("none", name):
        return f"{words} It is worse than doing nothing."
    if score is not None:
        words += f" It wins {percent(score)} of what can be won over doing nothing (its score)."
    if comparison.beats("best-fixed", name):
        words += " It is worse than the best fixed levels."
    elif gain is not None:
        words += f" Over the best fixed levels it wins {percent(gain)} (its gain)."
    return words


def _paired(comparison: Comparison, name: str, other: str) -> Interval:
    played = comparison.played
    return mean_interval(played[other].objective - played[name].objective) or (-math.inf, math.inf)


def _lead(comparison: Comparison, name: str, other: str) -> str:
    task, lead = comparison.task, comparison.objective(other) - comparison.objective(name)
    words = amount(lead, 3) if task.equations.own_reward else f"{money(task, lead)} a head"
    if comparison.episodes > 1:
        words += f" (95% interval {between(_paired(comparison, name, other), 3)})"
    return words


def _rule(task: Task, rule: Threshold) -> str:
    if np.array_equal(rule.below, rule.above):
        return f"{_holds(task)} {_levels(task, rule.above)}, since no threshold did better"
    watched, threshold = task.model.signal or "prevalence", float(rule.threshold)
    limit = amount(threshold, 3) if task.model.signal else f"{amount(100 * threshold, 3)}%"
    if task.surveillance:
        watched = "the latest reported count"
        limit = f"{amount(1e5 * math.exp((threshold - 1) * HALF_LOG_RANGE), 3)} in 100,000"
    return (
        f"{_holds(task)} {_levels(task, rule.above)} while {watched} is over {limit}, "
        f"and otherwise {_levels(task, rule.below)}"
    )


def _holds(task: Task) -> str:
    return "aims for" if any(lever.moves for lever in task.levers) else "holds"


def _levels(task: Task, levels: np.ndarray) -> str:
    each = [f"{n} at {level:g}" for n, level in zip(task.model.levers, levels, strict=True)]
    if len(each) > _MOST_LEVERS:
        each[_MOST_LEVERS - 1 :] = [f"{len(each) - _MOST_LEVERS + 1} more levers"]
    return _listed(each)


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
