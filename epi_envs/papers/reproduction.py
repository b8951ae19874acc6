"""One paper's statements beside ours, and the files that keep them."""

import importlib
from dataclasses import asdict, astuple, dataclass, fields
from typing import Any

from epi_envs.papers.claims import Computed, Finding, judged, load_paper
from epi_envs.papers.datasets import Datasets
from epi_envs.report.figures import png
from epi_envs.report.tables import csv_bytes


@dataclass(frozen=True)
class Reproduction:
    paper: str
    citation: str
    findings: list[Finding]
    ours: Computed

    def contents(self) -> dict[str, Any]:
        """Plain data, in which each figure is the name of its file."""
        return {
            "citation": self.citation,
            "findings": [asdict(finding) for finding in self.findings],
            "tables": {name: asdict(table) for name, table in self.ours.tables.items()},
            "figures": [f"{self.paper}-{name}.png" for name in self.ours.figures],
        }

    def files(self) -> dict[str, bytes]:
        header = [column.name for column in fields(Finding)]
        files = {"findings.csv": csv_bytes(header, map(astuple, self.findings))}
        files |= {f"{n}.csv": csv_bytes(t.header, t.rows) for n, t in self.ours.tables.items()}
        files |= {f"{name}.png": png(figure) for name, figure in self.ours.figures.items()}
        return {f"{self.paper}-{name}": contents for name, contents in files.items()}


def reproduce(name: str, data: Datasets) -> Reproduction:
    paper = load_paper(name)
    ours = importlib.import_module(f"epi_envs.papers.{name}").compute(paper, data)
    findings = [judged(key, claim, ours.results) for key, claim in paper.claims.items()]
    return Reproduction(name, paper.citation, findings, ours)
