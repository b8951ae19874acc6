"""The model pages."""

import re
from pathlib import Path

import pytest

from epi_envs.envs.registry import BUILT_IN
from epi_envs.papers.pages import PARTS, refreshed

PAGES = Path(__file__).parents[2] / "docs" / "models"
HEADINGS = [
    "Description", "Equations", "Actions", "Observations", "Rewards", "Scenarios", "Parameters",
    "Priors", "What users must be told", "References",
]  # fmt: skip


@pytest.mark.parametrize("env", BUILT_IN)
def test_each_page_is_current_and_has_the_same_headings(env):
    page = (PAGES / f"{env}.md").read_text(encoding="utf-8")
    assert re.findall("^## (.*)", page, re.MULTILINE) == HEADINGS
    assert re.findall(r"generated: (\w+)", page) == list(PARTS)
    assert refreshed(env, page) == page, "run `python -m epi_envs.papers.pages docs/models`"


def test_only_the_marked_parts_are_rewritten():
    page = refreshed("hcv", "mine\n<!-- generated: priors -->\nstale\n<!-- end -->\nalso mine")
    assert page.startswith("mine\n") and page.endswith("\nalso mine")
    assert "stale" not in page and "`sharing_rate`" in page
