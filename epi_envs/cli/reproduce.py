"""`epi-envs reproduce`: each paper's published figures beside ours."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from epi_envs.cli.output import json_option, note, print_json, print_table, print_wrapped
from epi_envs.cli.table_options import table_options
from epi_envs.envs.registry import ENTRIES
from epi_envs.errors import InputError, unknown
from epi_envs.papers import PAPERS
from epi_envs.tables.options import TableOptions
from epi_envs.text.formatting import number

if TYPE_CHECKING:
    from epi_envs.papers.claims import Finding
    from epi_envs.papers.reproduction import Reproduction

RESULTS = "results.json"


@click.command()
@click.argument("paper", required=False)
@click.option(
    "--data",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="India's COVID-19 data, its monthly GDP, the serosurvey, or a folder of them. Repeatable.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Folder for figures and tables. By default a new one under reports/.",
)
@table_options
@json_option
def command(
    paper: str | None,
    data: tuple[Path, ...],
    out: Path | None,
    table_options: TableOptions,
    as_json: bool,
) -> None:
    """Compute what the papers state, judge each figure, and redraw their plots.

    PAPER is sir, malaria, chlamydia or hcv, and by default all four.
    """
    names = PAPERS if paper is None else (_paper_named(paper),)

    from epi_envs.papers.claims import FORMAT
    from epi_envs.papers.datasets import read_datasets
    from epi_envs.papers.reproduction import reproduce
    from epi_envs.report.folder import check_folder, fresh_folder, write_folder

    if out is not None:
        check_folder(out, [RESULTS])
    datasets = read_datasets(data, table_options)
    for text in datasets.notes:
        note(text)
    done = []
    for name in names:
        done.append(reproduce(name, datasets))
        if not as_json:
            _print(done[-1])

    results = {"format": FORMAT, "papers": {each.paper: each.contents() for each in done}}
    files = {name: contents for each in done for name, contents in each.files().items()}
    files[RESULTS] = json.dumps(results, indent=1, allow_nan=False).encode()
    folder = out or fresh_folder("reproduce")
    write_folder(folder, files)
    if as_json:
        print_json({**results, "folder": str(folder)})
    else:
        click.echo(f"The figures and tables are in {folder}.")


def _paper_named(given: str) -> str:
    """An environment's name or id stands for its paper."""
    envs = [entry.name for entry in ENTRIES.values() if given in (entry.name, entry.id)]
    name = envs[0].partition("-")[0] if envs else given.lower()
    if envs and name not in PAPERS:
        raise InputError(
            f"{envs[0]} is no one paper's model, so there is nothing to reproduce. `epi-envs list "
            f"{envs[0]}` shows each number's source. The papers are: {', '.join(PAPERS)}."
        )
    if name not in PAPERS:
        raise unknown("paper", given, PAPERS)
    return name


def _print(done: "Reproduction") -> None:
    """Reasons and notes are too long for a cell, so they follow the table by number."""
    remarks: dict[str, int] = {}
    rows = []
    for finding in done.findings:
        texts = filter(None, (finding.reason, finding.note))
        marks = "".join(f" [{remarks.setdefault(text, len(remarks) + 1)}]" for text in texts)
        ours = _ours(finding)
        rows.append([finding.where, finding.what, finding.printed, ours, finding.verdict + marks])
    header = ["where", "figure", "published", "ours", "verdict"]
    print_table(header, rows, f"{done.paper}: {done.citation}", left=(0, 1, 4))
    counts = Counter(finding.verdict for finding in done.findings)
    click.echo(f"In all: {', '.join(f'{verdict} {n}' for verdict, n in counts.most_common())}.\n")
    for text, mark in remarks.items():
        print_wrapped(f"{f'[{mark}]':<5}{text}", subsequent_indent=" " * 5)
    for table in done.ours.tables.values():
        click.echo()
        words = [i for i, cell in enumerate(table.rows[0]) if isinstance(cell, str)]
        print_table(table.header, [list(map(_cell, row)) for row in table.rows], table.title, words)
    click.echo()


def _ours(finding: "Finding") -> str:
    """To as many digits as were printed, within reason."""
    digits = re.sub(r"e.*|\D", "", finding.printed.removeprefix("about")).lstrip("0")
    return _cell(finding.ours, min(max(len(digits), 4), 11))


def _cell(value: float | str | None, digits: int = 5) -> str:
    if isinstance(value, str):
        return value
    return re.sub(r"\.0+$|(?<=\.\d)(\d*?)0+$", r"\1", number(value, digits))
