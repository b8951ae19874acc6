"""Adds a release's records. Run it on that release's own source, and never on later code:

    git worktree add ../released COMMIT
    PYTHONPATH=../released python tests/released/record.py COMMIT

Extend `probes.py` and `store` first with what the release added, and afterwards name the release
in `conftest.py`. A record that exists is left as it is.
"""

import contextlib
import io
import json
import os
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import epi_envs
from epi_envs.cli.main import main
from epi_envs.training import trainer
from epi_envs.training.runs import create_run, recipe_for

HERE = Path(__file__).resolve().parent
SOURCE = Path(epi_envs.__file__).resolve().parents[1]
probes = SimpleNamespace(**runpy.run_path(str(HERE / "probes.py")))
TINY = {"num_envs": 2, "net_arch": [8, 8]}


def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*command.split(), "--json"])
    return json.loads(out.getvalue())


def imports():
    """The names that the release's docs and examples import, by module."""
    found = {name: set(sys.modules[name].__all__) for name in probes.MODULES}
    for file in [*SOURCE.glob("docs/**/*.md"), *SOURCE.glob("examples/*.py")]:
        for module, names in re.findall(r"from (epi_envs\S*) import (.*)", file.read_text()):
            found.setdefault(module, set()).update(names.split(", "))
    return {module: sorted(names) for module, names in found.items()}


def interrupt(folder, env, algorithm, steps):
    def stop_halfway(done, _):
        if done > steps / 2:
            raise KeyboardInterrupt

    run = create_run(recipe_for(env, {}, algorithm, 0, TINY | {"steps": steps}), Path(folder))
    always = mock.patch.object(trainer, "checkpoint_interval", lambda _: 0)
    with always, contextlib.suppress(KeyboardInterrupt):
        trainer.train(run, stop_halfway)


def store(release):
    """Makes what a user would have kept, and says how each thing behaved."""
    towns, wider = probes.registered("my/Towns-v0"), TINY | {"num_envs": 8}
    # Long enough for its actions to depend on what it sees.
    epi_envs.train("hcv-uncertain", "apg", steps=100_000, hyperparameters=wider, out="finished")
    epi_envs.train(towns, steps=480, hyperparameters=TINY, out="finished-towns")
    interrupt("interrupted-ppo", "hcv-uncertain", "ppo", 640)
    interrupt("interrupted-apg", "hcv", "apg", 640)
    runs = ("finished", "finished-towns", "interrupted-ppo", "interrupted-apg")
    for run in runs:
        logs = shutil.ignore_patterns("events.*", "baselines", ".lock")
        shutil.copytree(run, release / run, ignore=logs)
    for unread in release.glob("*/model.zip"):
        unread.write_bytes(b"")

    found = epi_envs.evaluate("hcv", stages=3, rules=4).policies
    for kind in ("staged", "rule"):
        found[kind].save(release / f"{kind}.yaml")
    printed(probes.COMMANDS["country"])
    shutil.copy("country.yaml", release)
    changed = {"params": {"loss_old": 0.1}, "series": {"mobility": {0: 1, 40: 0.5, 84: 1.2}}}
    compared = epi_envs.evaluate(towns, skip="threshold,staged,rule", draws=0, scenario=changed)
    shutil.copy(compared.write_report("report").with_name("scenario.yaml"), release / "towns.yaml")

    stored = {"finished": probes.decisions(release / "finished")}
    stored["finished-towns"] = probes.played(towns, release / "finished-towns")
    for name, (env, keywords) in probes.GUIDELINES.items():
        stored[name] = probes.played(env, release / name, **keywords)
    for name, id in ("country.yaml", "epi/CovidAges-v0"), ("towns.yaml", towns):
        stored[name] = probes.episode(id, {"scenario": release / name})
    return stored


def recorders(release):
    """A function for each record. What an earlier release's record already fixes is left out."""

    def new(name, labels):
        earlier = (json.loads(file.read_text()) for file in HERE.glob(f"*/{name}.json"))
        known = set().union(*earlier)
        return [label for label in labels if label not in known]

    uncertain = [id for id in probes.IDS if "Uncertain" in id]
    agents = sorted(f"{path.parent.name} {path.name}" for path in SOURCE.glob("agents/*/*"))
    return {
        "signatures": probes.signatures,
        "defaults": probes.defaults,
        "imports": imports,
        "flags": probes.flags,
        "interfaces": lambda: {id: probes.interface(id) for id in new("interfaces", probes.IDS)},
        "episodes": lambda: {
            n: probes.episode(*probes.CERTAIN[n], None) for n in new("episodes", probes.CERTAIN)
        },
        "drawn": lambda: {id: probes.drawn(id) for id in new("drawn", uncertain)},
        "distributions": lambda: {
            n: probes.distribution(*probes.RANDOM[n]) for n in new("distributions", probes.RANDOM)
        },
        "stateless": lambda: {
            n: probes.stateless_cost(*n.split()) for n in new("stateless", agents)
        },
        "results": lambda: {label: probes.results(label) for label in probes.RESULTS},
        "json_keys": lambda: {
            n: sorted(probes.keys(printed(command))) for n, command in probes.COMMANDS.items()
        },
        "stored": lambda: store(release),
    }


def write(path, entries):
    """An entry a line, with ten digits."""
    rounded = json.loads(json.dumps(entries), parse_float=lambda text: float(f"{float(text):.10g}"))
    lines = (f"{json.dumps(label)}: {json.dumps(entry)}" for label, entry in rounded.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if HERE.is_relative_to(SOURCE):
        sys.exit("This is today's source. Put a checkout of the release on PYTHONPATH.")
    os.environ["EPI_ENVS_CACHE"] = "off"
    folder = HERE / sys.argv[1]
    folder.mkdir(exist_ok=True)
    for name, recorder in recorders(folder).items():
        if not (folder / f"{name}.json").exists():
            print(f"Recording {name} from {SOURCE}", file=sys.stderr)
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                probes.write_inputs()
                write(folder / f"{name}.json", recorder())
