"""Figures and policies in plain words."""

import math

import numpy as np

from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.evaluation import Evaluation
from epi_envs.analysis.sensitivity import Sensitivity
from epi_envs.engine.problem.observation import HALF_LOG_RANGE
from epi_envs.engine.problem.task import Task
from epi_envs.policies.agent import Agent
from epi_envs.policies.baselines import Threshold
from epi_envs.policies.interpretable import Guideline, Rule, Staged
from epi_envs.policies.interpretable.guideline import levels_in_words, listed
from epi_envs.policies.intervals import Interval, mean_interval
from epi_envs.policies.policy import Schedule, Steer
from epi_envs.policies.priorities import Priority
from epi_envs.report import simplicity
from epi_envs.report.simplicity import Rung
from epi_envs.text.formatting import between, number, percent

_ABOUT = {
    "optimal": "the best plan known",
    "plan": "the best plan found for all the likely parameters together, followed blind",
    "mpc": "estimates the state and parameters from the observations, and plans again",
    "clairvoyant": "a yardstick that knows each episode's true parameters and state",
}
_KNOWN_AS = {
    "none": "doing nothing",
    "current-practice": "current practice",
    "recorded": "what was really done",
    "best-fixed": "the best fixed levels",
}


def money(task: Task, value: float) -> str:
    """In cents where they matter. Three decimals would read as thousands."""
    currency, size = task.model.currency, number(abs(value), 3)
    if 0.1 <= abs(value) < 100:
        size = f"{abs(value):,.2f}"
    return "-" * (value < 0) + (f"{size} {currency}" if currency.isalpha() else currency + size)


def meaning(task: Task, parameter: str) -> str:
    """A parameter as a reader knows it, and then as `--param` does."""
    description = task.model.parameters[parameter].description
    if description == parameter:
        return parameter
    article = "" if description.startswith(("the ", "a ", "an ")) else "the "
    return f"{article}{description} ({parameter})"


def known_as(name: str) -> str:
    return _KNOWN_AS.get(name, name)


def about(comparison: Comparison, name: str) -> str:
    """What a policy does."""
    task, entry = comparison.task, comparison.entries[name]
    if entry.kind in ("plan", "replanner"):
        alone = f"the best plan known that uses {name.removeprefix('only-')} alone"
        return _ABOUT.get(name.removeprefix("built-in-"), alone)
    policy = entry.policy
    if isinstance(policy, Agent):
        card = policy.card
        return f"an agent trained by {card.algorithm.upper()} for {card.steps:,} steps"
    if isinstance(policy, Steer):
        return f"{levels_in_words(task, policy.targets)}, throughout"
    if isinstance(policy, Threshold):
        return _threshold_rule(task, policy)
    if isinstance(policy, Guideline):
        return _form(policy)
    if isinstance(policy, Priority):
        tiers = [
            [task.model.levers[n].label or n for n in tier]
            for tier in task.scenario.priorities[name]
        ]
        order = ", then ".join(map(listed, tiers))
        order += " by need" * (len(tiers) == 1)
        return f"gives the supply to {order}, with any other lever at its best fixed level"
    if isinstance(policy, Schedule):
        if (policy.levels == policy.levels[0]).all():
            return f"{levels_in_words(task, policy.levels[0])}, throughout"
        return "follows a given schedule"
    return getattr(policy, "description", "a policy that was given")


def answer(evaluation: Evaluation) -> list[str]:
    """The simplest policy that does nearly as well as any, with its lines, and the `findings`."""
    rungs = simplicity.ladder(evaluation.comparison)
    opening = []
    if chosen := simplicity.simplest(rungs):
        opening = [recommendation(evaluation.comparison, chosen)]
        opening += [f"- {capital(when)}: {what}." for when, what in chosen.policy.lines()]
    return [*opening, *findings(evaluation, rungs)]


def recommendation(comparison: Comparison, rung: Rung) -> str:
    """What a short policy wins."""
    task, saved = comparison.task, comparison.objective("best-fixed") - rung.objective
    interval = ""
    if rung.share_interval and rung.share_of_best != 1:
        interval = " (95% interval {} to {})".format(*map(percent, rung.share_interval))
    won = f"adds {number(saved, 3)} to the return"
    if not task.equations.own_reward:
        won = f"saves {money(task, saved)} a head in net cost"
    return (
        f"Against the best levels that could be held throughout, {_form(rung.policy)} {won}"
        f"{' on average' * task.uncertain}. That is {percent(rung.share_of_best)}{interval} of "
        f"what the best policy {won.split()[0]}."
    )


def caveats(task: Task) -> str:
    """What the lines of a short policy leave unsaid."""
    steered = [name for name, x in zip(task.model.levers, task.levers, strict=True) if x.moves]
    remarks = [
        "A lever that is not named stays at its lowest.",
        f"The level of {listed(steered or [''])} moves toward its aim as fast as it may."
        * bool(steered),
        "Levers are cut back once the budget runs out." * (task.budget is not None),
        "What a group cannot take of its share of a supply is lost." * bool(task.model.supplies),
        f"After {task.max_changes} changes the levers stay put." * (task.max_changes is not None),
    ]
    return " ".join(filter(None, remarks))


def findings(evaluation: Evaluation, rungs: list[Rung]) -> list[str]:
    """Which policy is best, by how much, and how far each agent is from the optimum."""
    comparison = evaluation.comparison
    sentences = [*_the_best(evaluation), *_limits(evaluation)]
    nearest = simplicity.nearest(rungs)
    if nearest and nearest.share_of_best is not None and not simplicity.simplest(rungs):
        sentences.append(
            f"No short plan or table that was found wins {simplicity.ENOUGH:.0%} of what the best "
            f"policy wins over the fixed levels. The nearest is {_form(nearest.policy)}, with "
            f"{percent(nearest.share_of_best)}."
        )
    judged = [n for n in evaluation.standings if comparison.entries[n].kind in ("agent", "given")]
    sentences += [_verdict(comparison, name) for name in judged]
    # The draws are judged by net cost, which under another reward is not the question.
    if evaluation.sensitivity and not comparison.task.equations.own_reward:
        sentences.append(_robustness(evaluation, evaluation.sensitivity))
    return sentences


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _form(policy: Guideline) -> str:
    if isinstance(policy, Staged):
        return f"a {'yearly calendar' if policy.yearly else 'plan'} in {policy.length}"
    if isinstance(policy, Rule) and policy.dates:
        return f"a plan in {policy.size} stages"
    return f"a decision table of {policy.length}"


def _the_best(evaluation: Evaluation) -> list[str]:
    comparison, table = evaluation.comparison, evaluation.standings
    task, best = comparison.task, comparison.best
    if best is None:
        return ["No policy keeps the limits, so none is called best."]
    others = [name for name in table if name in comparison.admissible and name != best]
    ties = [name for name in others if not comparison.beats(best, name)]
    mean = "mean " * task.uncertain
    worth = f"a {mean}net cost of {money(task, table[best].value)} a head"
    if task.equations.own_reward:
        worth = f"a {mean}return of {number(table[best].value, 5)} under the reward {task.reward}"
    who = "the optimal plan"
    if best != "optimal":
        who = f"{best} ({about(comparison, best)})"
    within = " that keeps the limits" * bool(task.model.limits)
    opening = f"The best policy{within} is {who}, with {worth}."
    sentences = [opening + (f" It ties with {listed(ties)}." if ties else "")]
    leads = [
        f"{words} by {_lead(comparison, best, name)}"
        for name, words in _KNOWN_AS.items()
        if name in table and comparison.beats(best, name)
    ]
    if leads:
        sentences[0] += f" It beats {listed(leads)}."
    behind = [name for name in others if name not in ties]
    if task.uncertain and behind and _paired(comparison, best, behind[0])[0] <= 0:
        sentences[0] += (
            f" Its lead over {behind[0]} could be chance: more episodes would tell them apart."
            if comparison.episodes > 1
            else " One episode cannot tell skill from chance: play more."
        )
    return sentences


def _limits(evaluation: Evaluation) -> list[str]:
    comparison, best = evaluation.comparison, evaluation.comparison.best
    broken = [name for name in comparison.usable if name not in comparison.admissible]
    if best is None:
        least = min(broken, key=lambda name: comparison.played[name].breach.mean())
        return [f"The nearest is {least}, which {_breaches(comparison, least)}."]
    cheaper = [known_as(name) for name in broken if comparison.beats(name, best)]
    if not cheaper:
        return []
    return [f"These would do better, but only by breaking a limit: {listed(cheaper)}."]


def _breaches(comparison: Comparison, name: str) -> str:
    played = comparison.played[name]
    each = [f"{n} by up to {number(x.max(), 3)}" for n, x in played.excess.items() if x.max() > 0]
    often = f", in {np.count_nonzero(played.breach):,} of {comparison.episodes:,} episodes"
    return f"exceeds the limit on {listed(each)}{often * (comparison.episodes > 1)}"


def _robustness(evaluation: Evaluation, found: Sensitivity) -> str:
    comparison, place = evaluation.comparison, found.names.index(found.best)
    task = comparison.task
    among = " of the policies that do not plan again" * task.uncertain
    standing = f"costs least on average{among}"
    if over := found.over_limits[place]:
        standing = f"breaks a limit least often{among} (in {percent(over)})"
    elif task.model.limits:
        standing += f"{' and' if among else ' of those'} that always keep the limits"
    varied = "parameters and prices" if task.ranges else "parameters"
    who = _KNOWN_AS.get(found.best, f"the policy {found.best}")
    sentence = (
        f"Over {found.draws:,} draws of the uncertain {varied}, {who} {standing}, "
        f"and is unbeaten in {percent(float(found.unbeaten()[place].mean()))} of them."
    )
    if evaluation.influences and evaluation.influences[0].variance_share > 0:
        top = meaning(task, evaluation.influences[0].parameter)
        sentence += f" Its lead over {known_as(found.rival)} depends most on {top}."
    if comparison.best == "optimal" and comparison.beats("optimal", found.best):
        sentence += " The optimal plan suits the scenario's own values, and cannot adapt."
    return sentence


def _verdict(comparison: Comparison, name: str) -> str:
    gain, reference = comparison.gain(name), comparison.reference
    who = f"{'The agent' if comparison.entries[name].kind == 'agent' else 'Your policy'} {name}"
    if not comparison.played[name].keeps_limits:
        return f"{who} {_breaches(comparison, name)}."
    top = "a planner that knew each episode's truth" if comparison.task.uncertain else reference
    if reference and comparison.beats(reference, name):
        words = f"{who} falls short of {top} by {_lead(comparison, reference, name)}."
    elif reference:
        words = f"{who} does at least as well as {top}."
    else:
        words = f"{who} has no optimum to be measured against."
    for baseline in ("none", "best-fixed"):
        if baseline in comparison.admissible and comparison.beats(baseline, name):
            return f"{words} It is worse than {known_as(baseline)}."
    if gain is not None:
        words += f" It wins {percent(gain)} of what can be won over the best fixed levels."
    return words


def _paired(comparison: Comparison, name: str, other: str) -> Interval:
    played = comparison.played
    return mean_interval(played[other].objective - played[name].objective) or (-math.inf, math.inf)


def _lead(comparison: Comparison, name: str, other: str) -> str:
    task, lead = comparison.task, comparison.objective(other) - comparison.objective(name)
    words = number(lead, 3) if task.equations.own_reward else f"{money(task, lead)} a head"
    if comparison.episodes > 1:
        words += f" (95% interval {between(_paired(comparison, name, other), 3)})"
    return words


def _threshold_rule(task: Task, rule: Threshold) -> str:
    above, below = (levels_in_words(task, levels) for levels in (rule.above, rule.below))
    if np.array_equal(rule.below, rule.above):
        return f"{above} throughout, since no threshold did better"
    watched, threshold = task.model.signal or "prevalence", float(rule.threshold)
    limit = number(threshold, 3) if task.model.signal else f"{number(100 * threshold, 3)}%"
    if task.surveillance:
        watched = "the latest count of reported cases"
        limit = f"{number(1e5 * math.exp((threshold - 1) * HALF_LOG_RANGE), 3)} per 100,000"
    return f"if {watched} is over {limit}, {above}; otherwise, {below}"
