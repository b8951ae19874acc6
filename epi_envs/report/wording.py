"""Figures and policies in plain words."""

import math

import numpy as np

from epi_envs.analysis.comparison import Comparison
from epi_envs.analysis.evaluation import Evaluation, faults
from epi_envs.analysis.metrics import advantage
from epi_envs.engine.problem import worlds
from epi_envs.engine.problem.division import lever_dimension
from epi_envs.engine.problem.observation import HALF_LOG_RANGE
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation.simulator import Simulator
from epi_envs.policies.agent import Agent
from epi_envs.policies.baselines import Threshold
from epi_envs.policies.interpretable import Guideline, Rule, Staged
from epi_envs.policies.interpretable.clock import StepCalendar
from epi_envs.policies.interpretable.guideline import levels_in_words
from epi_envs.policies.intervals import Interval
from epi_envs.policies.policy import Schedule, Steer
from epi_envs.policies.priorities import Priority
from epi_envs.policies.rollout import Episodes
from epi_envs.report import simplicity
from epi_envs.report.simplicity import Rung
from epi_envs.text.formatting import between, listed, number, percent

_ABOUT = {
    "optimal": "the best plan known",
    "plan": "the best plan found for all the likely parameters together, followed blind",
    "national": "the best plan found that treats every {} alike",
    "selfish": "the plan that results if each {} minds only its own cost",
    "mpc": "a planner that estimates the state and parameters at each step, and plans again",
    "clairvoyant": "a yardstick that knows each episode's true parameters and state",
}
_KNOWN_AS = {
    "none": "doing nothing",
    "current-practice": "current practice",
    "recorded": "what was really done",
    "best-fixed": "the best fixed levels",
    "national": "the best national plan",
}


def money(task: Task, value: float) -> str:
    """In cents where they matter. Three decimals would read as thousands."""
    currency, size = task.model.currency, number(abs(value), 3)
    if 0.1 <= abs(value) < 100:
        size = f"{abs(value):,.2f}"
    return ("-" if value < 0 else "") + (
        f"{size} {currency}" if currency.isalpha() else currency + size
    )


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
    if name == "optimal" and task.world is not None:
        return "the best plan known for the scenario as it is assumed"
    if entry.kind in ("plan", "replanner"):
        alone = f"the best plan known that uses {name.removeprefix('only-')} alone"
        known = _ABOUT.get(name.removeprefix("built-in-"))
        return known.format(lever_dimension(task)) if known else alone
    policy = entry.policy
    if isinstance(policy, Agent):
        card = policy.card
        return f"an agent trained by {card.algorithm.upper()} for {card.steps:,} steps"
    if isinstance(policy, Steer):
        return f"{levels_in_words(task, policy.targets)}, throughout"
    if isinstance(policy, Threshold):
        return _threshold_rule(task, policy)
    if isinstance(policy, Guideline):
        return form(policy)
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


def horizon(task: Task) -> str:
    clock = StepCalendar(task)
    step = clock.words(clock.time(1)).removeprefix("1 ").replace("0.25 years", "quarter")
    return f"{clock.words(clock.time(task.steps))}, with a decision every {step}"


def faults_in_words(task: Task) -> str:
    found = faults(task)
    if "jump" not in found:
        found.pop("jump_at", None)
    effects = [found.get(f"effect.{lever}") for lever in task.model.levers]
    if effects[0] is not None and len(set(effects)) == 1:
        found = {key.partition(".")[0]: value for key, value in found.items()}
    named = [
        f"{key} = {value:g} ({worlds.KEYS[key.partition('.')[0]].description})"
        for key, value in found.items()
    ]
    return listed(named or ["no fault"])


def world(task: Task) -> str:
    """Empty, unless a world was given."""
    if task.world is None:
        return ""
    unseen = not task.robust and bool(faults(task).keys() & {"lateness", "missing"})
    return (
        f"These results are in a given world, with {faults_in_words(task)}. The policies were "
        "tuned on the scenario and were not told: only the yardstick clairvoyant knows it."
    ) + " In this form, a report that has not arrived looks like zero cases." * unseen


def before_reports(policy: Guideline) -> str:
    """What a table does while its conditions have no reports to go by."""
    task = policy.task
    if not isinstance(policy, Rule) or not task.surveillance:
        return ""
    measures, clock, simulator = policy.measures, policy.measures.clock, Simulator(task)
    first = simulator.reset(0)
    unknown = [np.isnan(measures.read(first, i, simulator.levels)) for i in range(task.steps)]
    waits = dict(zip(measures.known, np.sum(unknown, axis=0)[:, 0].tolist(), strict=True))
    used = {each.measure: waits[each.measure] for row in policy.rows for each in row}
    spans = {
        "their change" if name == "trend" else "their count": wait
        for name, wait in sorted(used.items())
        if wait
    }
    if not spans:
        return ""
    until = [
        f"one on {what} is false for the first {clock.words(clock.time(wait)).removeprefix('1 ')}"
        for what, wait in spans.items()
    ]
    row = int(policy.choose(first, 0, simulator.levels)[0])
    return (
        f"No condition holds before its reports have come in: {listed(until)}. So the table "
        f"starts at row {row + 1}."
    )


def caveats(policy: Guideline) -> str:
    """What the lines of a short policy leave unsaid."""
    task = policy.task
    steered = [name for name, x in zip(task.model.levers, task.levers, strict=True) if x.moves]
    remarks = [
        before_reports(policy),
        "A lever that is not named stays at its lowest." * (len(task.levers) > 1),
        f"The level of {listed(steered or [''])} moves toward its aim as fast as it may."
        * bool(steered),
        "Levers are cut back once the budget runs out." * (task.budget is not None),
        "What a group cannot take of its share of a supply is lost." * bool(task.model.supplies),
        f"After {task.max_changes} changes the levers stay put." * (task.max_changes is not None),
    ]
    return " ".join(filter(None, remarks))


def findings(evaluation: Evaluation, rungs: list[Rung]) -> list[str]:
    """Which policy is best, by how much, and what the agents and the user's policies win."""
    sentences = [*_the_best(evaluation), *_limits(evaluation)]
    plain = evaluation.comparison.best in ("none", "best-fixed")
    nearest = None if plain else simplicity.nearest(rungs)
    if nearest and nearest.share_of_best is not None and not simplicity.simplest(rungs):
        sentences.append(
            f"No short plan or table that was found wins {simplicity.ENOUGH:.0%} of what the best "
            f"policy wins over the fixed levels. The nearest is {form(nearest.policy)}, with "
            f"{percent(nearest.share_of_best)}."
        )
    return [*sentences, *_verdicts(evaluation)]


def by_figure(figures: dict[str, str]) -> str:
    """Such as "99% for apg and dqn; 80% for ppo"."""
    return "; ".join(
        f"{figure} for {listed([name for name in figures if figures[name] == figure])}"
        for figure in dict.fromkeys(figures.values())
    )


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def form(policy: Guideline) -> str:
    if isinstance(policy, Staged):
        return f"a {'yearly calendar' if policy.yearly else 'plan'} in {policy.length}"
    if isinstance(policy, Rule) and policy.dates:
        return f"a plan in {policy.size} stages"
    return f"a decision table of {policy.length}"


def _the_best(evaluation: Evaluation) -> list[str]:
    comparison, table = evaluation.comparison, evaluation.standings
    task, best, played = comparison.task, comparison.best, comparison.played
    if best is None:
        return []
    others = [name for name in table if name in comparison.admissible and name != best]
    ties = [name for name in others if not _apart(comparison, best, name)]
    mean = "mean " * task.uncertain
    worth = f"a {mean}net cost of {money(task, table[best].value)} a head"
    if task.equations.own_reward:
        worth = f"a {mean}return of {number(table[best].value, 5)} under the reward {task.reward}"
    who = "the optimal plan"
    if best != "optimal":
        who = f"{best} ({about(comparison, best)})"
    within = " that keeps the limits" * bool(task.model.limits)
    within += " among those that the actions allow" * any(comparison.beats(n, best) for n in others)
    opening = f"The best policy{within} is {who}, with {worth}."
    sentences = [opening + (f" It ties with {listed(ties)}." if ties else "")]
    leads = [
        f"{words} by {lead(task, played[best], played[name])}"
        for name, words in _KNOWN_AS.items()
        if name in table and comparison.beats(best, name)
    ]
    if leads:
        sentences[0] += f" It beats {listed(leads)}."
    behind = [name for name in others if comparison.beats(best, name)]
    if comparison.episodes > 1 and behind and paired(played[best], played[behind[0]])[0] <= 0:
        sentences[0] += f" Its lead over {behind[0]} could be chance: more episodes would tell."
    return sentences


def _apart(comparison: Comparison, name: str, other: str) -> bool:
    return comparison.beats(name, other) or comparison.beats(other, name)


def _limits(evaluation: Evaluation) -> list[str]:
    comparison, best = evaluation.comparison, evaluation.comparison.best
    broken = [name for name in comparison.usable if name not in comparison.admissible]
    if best is None:
        least = min(broken, key=lambda name: comparison.played[name].breach.mean())
        return [f"The nearest to the limits is {least}, which {_breaches(comparison, least)}."]
    cheaper = [known_as(name) for name in broken if comparison.beats(name, best)]
    if not cheaper:
        return []
    return [f"These would do better, but only by breaking a limit: {listed(cheaper)}."]


def _breaches(comparison: Comparison, name: str) -> str:
    played = comparison.played[name]
    each = [f"{n} by up to {number(x.max(), 3)}" for n, x in played.excess.items() if x.max() > 0]
    often = f", in {np.count_nonzero(played.breach):,} of {comparison.episodes:,} episodes"
    return f"exceeds the limit on {listed(each)}{often * (comparison.episodes > 1)}"


def over_draws(evaluation: Evaluation) -> list[str]:
    """The sensitivity analysis. It judges by net cost, which another reward does not ask about."""
    comparison, found = evaluation.comparison, evaluation.sensitivity
    if found is None or comparison.task.equations.own_reward:
        return []
    place = found.names.index(found.best)
    task = comparison.task
    among = " of the policies that do not plan again" * task.uncertain
    standing = f"costs least on average{among}"
    if over := found.over_limits[place]:
        standing = f"breaks a limit least often{among} (in {percent(over)})"
    elif task.model.limits:
        standing += f"{' and' if among else ' of those'} that always keep the limits"
    varied = "parameters and prices" if task.ranges else "parameters"
    who = _KNOWN_AS.get(found.best, f"the policy {found.best}")
    sentence = f"Over {found.draws:,} draws of the uncertain {varied}, {who} {standing}."
    if evaluation.influences and evaluation.influences[0].variance_share > 0:
        top = meaning(task, evaluation.influences[0].parameter)
        sentence += f" Its lead over {known_as(found.rival)} depends most on {top}."
    return [sentence]


def _verdicts(evaluation: Evaluation) -> list[str]:
    comparison, table = evaluation.comparison, evaluation.standings
    judged = [name for name in table if comparison.entries[name].kind in ("agent", "given")]
    broken = [name for name in judged if not table[name].keeps_limits]
    sentences = [f"The policy {name} {_breaches(comparison, name)}." for name in broken]
    judged = [name for name in judged if name not in broken and not table[name].privileged]
    for baseline in ("none", "best-fixed"):
        worse = [name for name in judged if comparison.beats(baseline, name)]
        if worse and baseline in comparison.admissible:
            sentences.append(f"Worse than {known_as(baseline)}: {listed(worse)}.")
            judged = [name for name in judged if name not in worse]
    if won := {name: percent(table[name].gain) for name in judged if table[name].gain is not None}:
        sentences.insert(
            0, f"Of what can be won over the best fixed levels, the share won is {by_figure(won)}."
        )
    return [" ".join(sentences)] * bool(sentences)


def paired(played: Episodes, other: Episodes) -> Interval:
    return advantage(played, other).interval or (-math.inf, math.inf)


def amount(task: Task, value: float) -> str:
    """A difference in the objective."""
    own = task.equations.own_reward
    return f"{number(value, 3)} in return" if own else f"{money(task, value)} a head"


def lead(task: Task, played: Episodes, other: Episodes) -> str:
    found = advantage(played, other)
    interval = f" (95% interval {between(found.interval, 3)})" * bool(found.interval)
    return amount(task, found.mean) + interval


def _threshold_rule(task: Task, rule: Threshold) -> str:
    above, below = (levels_in_words(task, levels) for levels in (rule.above, rule.below))
    if np.array_equal(rule.below, rule.above):
        return f"{above} throughout, since no threshold did better"
    watched, threshold = task.model.signal or "prevalence", float(rule.threshold)
    limit = number(threshold, 3) if task.model.signal else f"{number(100 * threshold, 3)}%"
    if task.surveillance:
        watched = "the latest count of reported cases"
        limit = f"{number(1e5 * math.exp((threshold - 1) * HALF_LOG_RANGE), 3)} per 100,000"
    unless = ", and before the first report" * task.surveillance
    return f"if {watched} is over {limit}, {above}; otherwise{unless}, {below}"
