"""What is measured of a release. The folders beside this file hold what each release gave.

`record.py` runs these on a release's own source, so they use public names wherever there is one.
"""

import dataclasses
import functools
import importlib
import inspect
import json
import runpy
from pathlib import Path

import click
import gymnasium as gym
import numpy as np
import pandas as pd
import yaml

import epi_envs
from epi_envs.cli.main import group

SEED, EPISODES = 7, 4000
MODELS = ("SIRStringency", "Malaria", "Chlamydia", "HCV", "HCVTwoGroups")
IDS = [f"epi/{model}{form}-v0" for model in MODELS for form in ("", "Continuous", "Uncertain")]
# Each task without chance, by a label.
CERTAIN = {id: (id, {}) for id in IDS if "Uncertain" not in id}
CERTAIN |= {f"{m} paper": (f"epi/{m}-v0", {"scenario": "paper"}) for m in MODELS}
CERTAIN |= {
    f"{m} drawn": (f"epi/{m}-v0", {"randomize": True, "reward": "net-cost"}) for m in MODELS
}
CERTAIN["HCV budget"] = ("epi/HCV-v0", {"budget": 4000.0})
CERTAIN["Malaria vector"] = ("epi/Malaria-v0", {"reward": "vector"})
RANDOM = {id: (id, {}) for id in IDS if "Uncertain" in id}
RANDOM |= {f"{m} leaps": (f"epi/{m}-v0", {"stochastic": True}) for m in MODELS}

# What 03553e2 added.
TOWNS = Path(__file__).parent / "03553e2" / "towns.py"
for model in ("epi/CovidAges", "my/Towns"):
    plain, continuous, uncertain = (f"{model}{form}-v0" for form in ("", "Continuous", "Uncertain"))
    IDS += [plain, continuous, uncertain]
    CERTAIN |= {plain: (plain, {}), continuous: (continuous, {})}
    CERTAIN[f"{model} combinations"] = (plain, {"multi_discrete": False})
    CERTAIN[f"{model} drawn"] = (plain, {"randomize": True})
    RANDOM[uncertain] = (uncertain, {}, 500)
CERTAIN["HCV by lever"] = ("epi/HCV-v0", {"multi_discrete": True})
CERTAIN["HCV few changes"] = ("epi/HCV-v0", {"max_changes": 3})
# Reports without noise, so that a rule on them has one outcome.
EXACT = {"surveillance": True, "scenario": {"surveillance": {"reporting": 1, "noise": 0}}}
# The task of each saved rule and staged plan.
GUIDELINES = {
    "rule.yaml": ("hcv", {}),
    "staged.yaml": ("hcv", {}),
    "edited-rule.yaml": ("malaria", EXACT),
    "edited-calendar.yaml": ("malaria", {}),
}

COMMANDS = {
    "list": "list",
    "list one": "list hcv",
    "train": "train --env hcv --steps 200 --num-envs 2 --out run",
    "evaluate": "evaluate --env hcv --no-report",
    "evaluate uncertain": "evaluate --env hcv-uncertain --episodes 3 --skip mpc --no-report",
    "reproduce": "reproduce hcv",
    "calibrate": "calibrate --env chlamydia --data prevalence.csv --fit transmission "
    "--column I_a+I_s=prevalence --lever screening=0.35 --out fitted.yaml",
    "icer": "icer options.csv --wtp 5000",
    "sweep": "sweep --env hcv --algo ppo --seeds 0 --steps 200 --num-envs 2 --jobs 1 --out sweep",
    "country": "country --ages ages.csv --home home.csv --school away.csv --work away.csv "
    "--other away.csv --r0 2.2 --param wtp=9000 --name Atlantis --out country.yaml",
}
INPUTS = {
    "prevalence.csv": "year,prevalence\n0,0.144\n1,0.160\n2,0.171\n3,0.178\n4,0.182\n",
    "options.csv": "strategy,cost,effect\nusual,0,1\nscreen,2000,2\ntreat,9000,2.5\n",
    "ages.csv": "age,population\n0-19,3000000\n20-49,4000000\n50-69,1500000\n70+,500000\n",
    "home.csv": "2,1.5,0.3,0.1\n1.1,1.4,0.3,0.1\n0.6,0.8,0.9,0.1\n0.5,0.7,0.4,0.6\n",
    "away.csv": "3,0.8,0.2,0\n0.6,2.5,0.5,0.1\n0.3,1.2,0.8,0.1\n0.1,0.4,0.3,0.3\n",
}
MODULES = ("epi_envs", "epi_envs.declare", "epi_envs.policies.control", "epi_envs.jax")


def registered(id):
    """`id`, after running the user's file if it is one of theirs."""
    if id.startswith("my/") and id not in gym.registry:
        runpy.run_path(str(TOWNS))
    return id


def action(space, step):
    """Visits the whole space, without a generator whose stream could change."""
    if isinstance(space, gym.spaces.Discrete):
        return (step * step + 3 * step + 1) % int(space.n)
    if isinstance(space, gym.spaces.MultiDiscrete):
        return (step // 2 + (step + 1) * np.arange(len(space.nvec)) // 3) % space.nvec
    return np.sin(0.7 * step + np.arange(space.shape[0])).astype(np.float32)


def interface(id):
    env = gym.make(registered(id))
    env.reset(seed=SEED)
    return {
        "actions": repr(env.action_space),
        "dtype": str(env.observation_space.dtype),
        "low": env.observation_space.low.tolist(),
        "high": env.observation_space.high.tolist(),
        "observation_names": env.unwrapped.observation_names,
        "state": list(env.unwrapped.state),
        "levers": list(env.unwrapped.levers),
    }


def episode(id, keywords, entries=24):
    """The number of steps and the sums, with the first steps, the last and a few between."""
    env = gym.make(registered(id), **keywords)
    observations, rewards, infos, ended = [env.reset(seed=SEED)[0]], [], [], False
    while not ended:
        observation, reward, ended, _, info = env.step(action(env.action_space, len(rewards)))
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    shown = [0, 1, *np.linspace(2, len(rewards) - 1, 4).astype(int)]
    return {
        "steps": len(rewards),
        "return": np.sum(rewards, axis=0, dtype=float).tolist(),
        "rewards": np.array(rewards, float)[shown].tolist(),
        "observations": np.array(observations, float)[[*shown, -1], :entries].tolist(),
        "info": {name: sum(info[name] for info in infos) for name in infos[0]},
    }


def drawn(id):
    env = gym.make(registered(id))
    env.reset(seed=SEED)
    return {name: float(np.ravel(value)[0]) for name, value in env.unwrapped.params.items()}


def distribution(id, keywords, episodes=EPISODES):
    """The mean over episodes of each quantity, and its standard error."""
    envs = gym.make_vec(registered(id), episodes, **keywords)
    envs.reset(seed=SEED)
    total, infections, seen, step, ended = 0.0, 0.0, 0.0, 0, [False]
    while not ended[0]:
        actions = np.full(envs.action_space.shape, action(envs.single_action_space, step))
        observations, rewards, ended, _, info = envs.step(actions)
        total, infections, step = total + rewards, infections + info["infections"], step + 1
        seen = seen + observations[:, 0].astype(float)
    samples = {"return": total, "infections": infections, "first observation": seen}
    samples |= {f"last {name}": count for name, count in envs.unwrapped.state.items()}
    samples["spread of the return"] = np.abs(total - total.mean())
    return {name: [x.mean(), x.std() / episodes**0.5] for name, x in samples.items()}


def flags():
    context = click.Context(group)
    return {
        name: sorted(
            f"{flag} {'alone' if getattr(option, 'is_flag', False) else 'with a value'}"
            for option in group.get_command(context, name).params
            if isinstance(option, click.Option)
            for flag in (*option.opts, *option.secondary_opts)
        )
        for name in group.list_commands(context)
    }


def keys(value, path=""):
    """The path of every key in a JSON value."""
    if isinstance(value, list):
        return {found for entry in value for found in keys(entry, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    inner = (keys(entry, f"{path}/{name}") for name, entry in value.items())
    return {f"{path}/{name}" for name in value}.union(*inner)


@functools.cache
def _callables():
    found = {"make_task": importlib.import_module("epi_envs.envs.registry").make_task}
    for name in MODULES:
        module = importlib.import_module(name)
        found |= {f"{name}.{entry}": getattr(module, entry) for entry in module.__all__}
    for owner in ("epi_envs.declare.Model", "epi_envs.jax.Environment"):
        members = inspect.getmembers(found[owner], inspect.isfunction)
        found |= {f"{owner.split('.')[-1]}.{n}": f for n, f in members if not n.startswith("_")}
    found["Agent.predict"] = type(epi_envs.load_agent("hcv")).predict
    return {
        name: inspect.signature(entry).parameters.values()
        for name, entry in found.items()
        if callable(entry) and not (inspect.isclass(entry) and issubclass(entry, Exception))
    }


def signatures():
    """The arguments of each public callable, in order."""
    return {name: _arguments(given) for name, given in _callables().items()}


def _arguments(parameters):
    return [[p.name, p.kind.name, p.default is p.empty] for p in parameters]


def defaults():
    """The plain values that arguments take when left out. Solvers may change their settings."""
    found = {
        name: {p.name: p.default for p in given if isinstance(p.default, str | int | float)}
        for name, given in _callables().items()
        if ".control." not in name
    }
    return {name: values for name, values in found.items() if values}


def outline(value, fields=""):
    """What a program can ask of `value` and of its named `fields`: columns, keys and arguments."""
    found = set()
    if isinstance(value, pd.DataFrame):
        found = {f"column {name}" for name in value} | {f"index {value.index.names}"}
        found |= {f"attrs {name}" for name in value.attrs}
    elif isinstance(value, dict):
        found = {f"key {path}" for path in keys(value)}
    elif inspect.ismethod(value):
        given = _arguments(inspect.signature(value).parameters.values())
        found = {f"argument {name}" for name, _, _ in given}
        found |= {f"place {i} {n}" for i, (n, kind, _) in enumerate(given) if "POSITIONAL" in kind}
    elif isinstance(value, np.ndarray):
        found = {f"{value.ndim} axes"}
    for name in fields.split():
        found |= {name, *(f"{name}: {entry}" for entry in outline(getattr(value, name)))}
    return found


def _evaluate():
    mine = {"mine": lambda observation: 19, "fixed": {"treatment": 0.2}}
    result = epi_envs.evaluate("hcv", mine, stages=2, rules=2, draws=100, progress=False)
    yield "Result", outline(result, "table by_episode best notes policies advantage write_report")
    yield "advantage", outline(result.advantage("mine", over="none"), "mean interval")
    for kind in ("staged", "rule"):
        policy = result.policies[kind]
        policy.save(f"{kind}.yaml")
        yield kind, outline(policy, "words save size simpler")
        yield f"{kind}.yaml", outline(yaml.safe_load(Path(f"{kind}.yaml").read_text()))
    folder = result.write_report("report").parent
    yield "report", {file.name for file in folder.iterdir() if file.suffix in (".html", ".yaml")}
    yield "results.json", outline(json.loads((folder / "results.json").read_text()))
    for file in folder.glob("*.csv"):
        yield file.name, outline(pd.read_csv(file))


def _limits():
    skipped = ("optimal", "threshold", "staged", "rule")
    result = epi_envs.evaluate(registered("my/Towns-v0"), skip=skipped, progress=False)
    yield "Result", outline(result, "table policies")
    yield "simulate", outline(epi_envs.simulate("my/Towns-v0", "oldest-first", progress=False))


def _benchmark():
    yield "rows", outline(epi_envs.benchmark({"hcv": {"mine": lambda _: 19}}, progress=False))


def _plans():
    from epi_envs.envs.registry import make_task
    from epi_envs.policies import control

    plan = epi_envs.optimal_plan("hcv", progress=False)
    yield "OptimalPlan", outline(plan, "net_cost levels actions method notes predict")
    yield "simulate", outline(epi_envs.simulate("hcv", plan, progress=False))
    plan = control.optimal_plan(make_task("hcv"))
    yield "Plan", outline(plan, "actions levels objective method notes policy")
    yield "Sweep", {field.name for field in dataclasses.fields(control.Sweep)}


def _analyses():
    rest = epi_envs.equilibria("hcv", {"treatment": 0.05})[-1]
    yield "Equilibrium", outline(rest, "kind state stable growth isolated susceptible infected")
    yield "icer", outline(epi_envs.icer("options.csv", 5000))
    tables = dict.fromkeys(("school", "work", "other"), "away.csv")
    tables |= {"home": "home.csv", "ages": "ages.csv"}
    yield "country_scenario", outline(epi_envs.country_scenario(tables=tables, r0=2.2))
    fit = epi_envs.calibrate(
        "chlamydia", "prevalence.csv", fit="transmission", levers={"screening": 0.35},
        columns={"I_a+I_s": "prevalence"}, progress=False,
    )  # fmt: skip
    yield "Fit", outline(fit, "params intervals table scenario notes warnings summary plot save")


def _training():
    run = epi_envs.train("hcv", steps=160, hyperparameters={"num_envs": 2}, progress=False)
    yield "Training", outline(run, "agent folder notes table predict")
    yield "Agent", outline(run.agent, "predict card")


def _environments():
    members = "horizon observation_names state levers params get_state set_state"
    for name, env in ("Env", gym.make("epi/HCV-v0")), ("VectorEnv", gym.make_vec("epi/HCV-v0", 2)):
        yield f"{name} info", outline(env.reset(seed=SEED)[1])
        yield name, outline(env.unwrapped, members)
    remembering = epi_envs.Memory(gym.make("epi/HCVUncertain-v0"))
    yield "Memory", set(remembering.observation_names)


def _jax():
    import jax

    env, params = importlib.import_module("epi_envs.jax").make("hcv-continuous")
    key = jax.random.key(0)
    # Tracing gives the structure, and compiles nothing.
    state = jax.eval_shape(env.reset, key, params)[1]
    *_, info = jax.eval_shape(env.step, key, state, np.zeros(2), params)
    yield "Environment", outline(env, "horizon observation_names default_params")
    yield "params", outline(params)
    yield "State", set(state._fields)
    yield "info", outline(info)
    yield "counts", outline(jax.eval_shape(env.counts, state))


PROGRAMS = (_evaluate, _limits, _benchmark, _plans, _analyses, _training, _environments, _jax)
RESULTS = {program.__name__[1:]: program for program in PROGRAMS}


def write_inputs():
    for name, text in INPUTS.items():
        Path(name).write_text(text)


def results(label):
    """The columns and fields of what one of the `PROGRAMS` gets. It writes into this folder."""
    write_inputs()
    return sorted(f"{name}: {entry}" for name, found in RESULTS[label]() for entry in found)


def played(env, policy, **keywords):
    """The net cost of a stored policy, and each lever's level in each step."""
    rows = epi_envs.simulate(registered(env), policy, progress=False, **keywords)
    levers = epi_envs.make_sb3_env(env).get_attr("levers")[0]
    return {"net_cost": rows["net_cost"].sum(), "levels": rows[list(levers)].to_numpy().tolist()}


def decisions(folder):
    """A stored agent's actions for 60 made-up observations."""
    agent = epi_envs.load_agent(folder)
    entries = len(agent.card.observation_names)
    observations = np.sin(np.arange(60 * entries).reshape(60, entries)).astype("float32")
    return agent.predict(observations)[0].tolist()


def stateless_cost(env, algorithm, episodes=400):
    """Mean net cost of the loop that the first README showed, which passes no state."""
    agent = epi_envs.load_agent(env, algorithm)
    entry = importlib.import_module("epi_envs.envs.registry").find(env)
    envs = gym.make_vec(entry.id, episodes if "uncertain" in env else 1)
    observations, total, ended = envs.reset(seed=SEED)[0], 0.0, [False]
    while not ended[0]:
        observations, _, ended, _, info = envs.step(agent.predict(observations)[0])
        total += info["net_cost"].mean()
    return float(total)
