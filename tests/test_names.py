"""Someone who searches the source for a name lands in one right place."""

import re
from collections import Counter
from pathlib import Path

import pytest

import epi_envs

PACKAGE = Path(epi_envs.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"
SOURCES = {
    file.relative_to(PACKAGE).as_posix(): file.read_text("utf-8") for file in PACKAGE.rglob("*.py")
}
# Each of the field's terms, and the file or folder in which that thing is done.
TERMS = {
    "Kalman": "policies/control/filtering/",
    "model-predictive": "policies/control/mpc/",
    "open-loop": "policies/control/open_loop/",
    "costate": "policies/control/open_loop/pontryagin.py",
    "tau-leaping": "engine/simulation/rules/tau_leaping.py",
    "common random numbers": "engine/problem/seeds.py",
    "POMDP": "engine/problem/observation.py",
    "domain randomisation": "engine/problem/worlds.py",
    "CEAC": "analysis/sensitivity.py",
    "CVaR": "policies/intervals.py",
}


@pytest.mark.parametrize(("term", "place"), TERMS.items())
def test_the_fields_terms_lead_to_their_code_and_to_the_glossary(term, place):
    texts = " ".join(source for file, source in SOURCES.items() if file.startswith(place))
    assert re.search(term, texts, re.I), f"{place} never says {term}"
    assert term.lower() in (DOCS / "glossary.md").read_text("utf-8").lower()


def test_no_two_classes_share_a_name():
    names = Counter(re.findall(r"^ *class (\w+)[(:]", "\n".join(SOURCES.values()), re.M))
    assert names["Simulator"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_the_docs_and_examples_import_only_what_is_declared_public():
    statement = (DOCS / "environments.md").read_text("utf-8").split("## Public interface")[1]
    public = set(re.findall(r"`(epi_envs[\w.]*)`", statement))
    root = DOCS.parent
    examples = [*root.glob("examples/*.py"), *root.glob("examples/notebooks/*.ipynb")]
    for file in [root / "README.md", *DOCS.rglob("*.md"), *examples]:
        text = file.read_text("utf-8")
        for module, names in re.findall(r"from (epi_envs[\w.]*) import ([\w, ]+)", text):
            for name in names.split(", "):
                assert public & {module, f"{module}.{name}"}, f"{file.name}: {module}.{name}"
