"""Plays the policies of covid-ages in Covasim, by examples/covasim_bridge.py, and stores the rows.

python benchmarks/in_covasim.py [POLICY ...]

Without names, it plays those that are not stored yet. It needs the environment that
`make libraries` builds. Nothing is developed or tuned on these seeds.
"""

import runpy
import sys
from pathlib import Path

from results import by_policy, store

import epi_envs

ENV, SEEDS = "covid-ages-uncertain", range(2026, 2046)
# Each row's environment and policy.
POLICIES = {name: (ENV, name) for name in ("none", "best-fixed", "plan")}
POLICIES |= {f"{name}-uncertain": (ENV, name) for name in ("ppo", "apg")}
POLICIES |= {name: ("covid-ages-robust", name) for name in ("ppo", "apg", "mpc")}

if __name__ == "__main__":
    if set(sys.argv[1:]) - POLICIES.keys():
        sys.exit(f"{__doc__}\nThe policies are: {', '.join(POLICIES)}.")
    play = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "covasim_bridge.py"))["play"]
    for name in sys.argv[1:] or [
        name for name in POLICIES if name not in by_policy("covasim", ENV)
    ]:
        controller = epi_envs.Controller(*POLICIES[name])
        outcomes = [play(controller, seed) for seed in SEEDS]
        row = {key: [float(f"{each[key]:.6g}") for each in outcomes] for key in outcomes[0]}
        store("covasim", [{"env": ENV, "policy": name, "net_costs": row.pop("net_cost"), **row}])
        print(name, flush=True)
