"""The README's and the manual's snippets, run page by page in the order in which they are read."""

import io
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest
import yaml

import epi_envs
from epi_envs.envs.registry import make_task
from epi_envs.policies.interpretable import read_policy

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These install, or rewrite the project's own files. `.ci/run` and other tests cover them.
MAINTENANCE = ("make ", "python benchmarks/", "python -m epi_envs.")
DOWNLOADS = {"owid-covid-data.csv": "covid/covid_daily.csv", "survey.csv": "hcv/hcv_be_2006.csv"}


def snippets(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda p: str(p.relative_to(ROOT)))
def test_snippets_run(page, cli, tmp_path, monkeypatch, request, own_registry):
    shutil.copy(ROOT / "examples" / "seir.py", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "seir", raising=False)
    names, printed = {}, io.StringIO()
    for language, text in snippets(page):
        for name in (name for name in DOWNLOADS if name in text):
            shutil.copyfile(request.getfixturevalue("public_data") / DOWNLOADS[name], name)
        if language == "python":
            with redirect_stdout(printed):
                exec(text, names)
        elif language == "yaml" and yaml.safe_load(text).keys() & {"stages", "rule"}:
            Path("shown.yaml").write_text(text)
            read_policy("shown.yaml", make_task(yaml.safe_load(text)["env"], surveillance=True))
        elif language == "yaml":
            Path("shown.yaml").write_text(text)
            make_task(yaml.safe_load(text)["env"], scenario="shown.yaml")
        for line in text.replace("\\\n", "").splitlines() if language == "sh" else ():
            line = re.sub(r"^python (train|evaluate)\.py", r"epi-envs \1", line)
            if line.startswith("epi-envs "):
                finished = cli(*shlex.split(line, comments=True)[1:])
                assert finished.code == 0, f"{line}\n{finished.err}"
            elif not line.startswith(MAINTENANCE):
                subprocess.run(line, shell=True, check=True)

    if page == ROOT / "README.md":
        agent = epi_envs.load_agent("runs/sir-stringency-ppo-seed0")
        assert agent.card.measured.net_cost <= 202.5
    if page.name == "tutorial.md":
        text, lines = page.read_text("utf-8"), [*map(str.rstrip, printed.getvalue().splitlines())]
        for shown in re.findall(r"^```text\n(.*?)^```", text, re.S | re.M):
            assert shown in "\n".join(lines)
        assert all(any(tmp_path.rglob(name)) for name in re.findall(r"/tutorial-(.*?)\)", text))
    if page.name == "own-disease.md":
        fitted = make_task("seir", scenario="fitted.yaml")
        assert fitted.values["beta"] == pytest.approx(0.33, rel=0.03)


@pytest.mark.parametrize("script", ["train.py", "evaluate.py"])
def test_the_two_scripts_are_their_commands(script):
    printed = subprocess.check_output([sys.executable, ROOT / script, "--help"], text=True)
    assert f"epi-envs {script.removesuffix('.py')}" in printed


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
        ):
            file = page.parent / target if target else page
            assert file.exists(), f"{page}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page}: {target}#{anchor}"
