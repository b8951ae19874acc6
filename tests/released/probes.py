"""What is measured of a release. The records beside this file hold what that release gave."""

import importlib
import inspect

import click
import gymnasium as gym
import numpy as np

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
}
INPUTS = {
    "prevalence.csv": "year,prevalence\n0,0.144\n1,0.160\n2,0.171\n3,0.178\n4,0.182\n",
    "options.csv": "strategy,cost,effect\nusual,0,1\nscreen,2000,2\ntreat,9000,2.5\n",
}
MODULES = ("epi_envs", "epi_envs.declare", "epi_envs.policies.control")


def action(space, step):
    """Visits the whole space, without a generator whose stream could change."""
    if isinstance(space, gym.spaces.Discrete):
        return (step * step + 3 * step + 1) % int(space.n)
    return np.sin(0.7 * step + np.arange(space.shape[0])).astype(np.float32)


def interface(id):
    env = gym.make(id)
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


def episode(id, keywords):
    """The number of steps and the sums, with the first steps, the last and a few between."""
    env = gym.make(id, **keywords)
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
        "observations": np.array(observations, float)[[*shown, -1], :24].tolist(),
        "info": {name: sum(info[name] for info in infos) for name in infos[0]},
    }


def drawn(id):
    env = gym.make(id)
    env.reset(seed=SEED)
    return {name: float(np.ravel(value)[0]) for name, value in env.unwrapped.params.items()}


def distribution(id, keywords):
    """The mean over episodes of each quantity, and its standard error."""
    envs = gym.make_vec(id, EPISODES, **keywords)
    envs.reset(seed=SEED)
    total, infections, seen, step, ended = 0.0, 0.0, 0.0, 0, [False]
    while not ended[0]:
        actions = np.full(EPISODES, action(envs.single_action_space, step))
        observations, rewards, ended, _, info = envs.step(actions)
        total, infections, step = total + rewards, infections + info["infections"], step + 1
        seen = seen + observations[:, 0].astype(float)
    samples = {"return": total, "infections": infections, "first observation": seen}
    samples |= {f"last {name}": count for name, count in envs.unwrapped.state.items()}
    samples["spread of the return"] = np.abs(total - total.mean())
    return {name: [x.mean(), x.std() / EPISODES**0.5] for name, x in samples.items()}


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


def signatures():
    """The arguments of each public callable, in order."""
    found = {"make_task": importlib.import_module("epi_envs.envs.registry").make_task}
    for name in MODULES:
        module = importlib.import_module(name)
        found |= {f"{name}.{entry}": getattr(module, entry) for entry in module.__all__}
    model = found["epi_envs.declare.Model"]
    found |= {f"Model.{n}": f for n, f in inspect.getmembers(model, inspect.isfunction)}
    found["Agent.predict"] = type(epi_envs.load_agent("hcv")).predict
    return {
        name: [
            [p.name, p.kind.name, p.default is p.empty]
            for p in inspect.signature(entry).parameters.values()
        ]
        for name, entry in found.items()
        if callable(entry)
        and not name.startswith("Model._")
        and not (inspect.isclass(entry) and issubclass(entry, Exception))
    }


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
