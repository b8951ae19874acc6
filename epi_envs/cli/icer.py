"""`epi-envs icer`: the cost-effectiveness of a user's own table of strategies."""

from __future__ import annotations

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from epi_envs.analysis.cost_effectiveness import preferred, rank
from epi_envs.cli.output import json_option, note, number, print_json, print_table
from epi_envs.cli.table_options import table_options
from epi_envs.errors import InputError

if TYPE_CHECKING:
    from epi_envs.tables import TableOptions


@click.command("icer")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--wtp", type=float, help="Willingness to pay for a unit of effect.")
@table_options
@json_option
def command(file: Path, wtp: float | None, table_options: TableOptions, as_json: bool) -> None:
    """Rank a table of strategies by cost-effectiveness.

    FILE has the columns strategy, cost and effect, where more effect is better. With --wtp, each
    strategy's net monetary benefit is added.
    """
    from epi_envs.tables import read_strategies

    rows, notes = read_strategies(file, table_options)
    ranked = rank(*zip(*rows, strict=True))
    benefits = [] if wtp is None else [each.net_monetary_benefit(wtp) for each in ranked]
    if wtp is not None and not (wtp >= 0 and all(map(math.isfinite, benefits))):
        raise InputError(f"--wtp must be 0 or more and give a finite benefit, but is {wtp:g}.")
    for text in notes:
        note(f"Note: {text}")
    if as_json:
        records = [asdict(each) for each in ranked]
        for record, benefit in zip(records, benefits, strict=False):
            record["net_monetary_benefit"] = benefit
        print_json(records)
        return

    header = ["strategy", "cost", "effect", "status", "extra cost", "extra effect", "ICER"]
    cells = [
        [
            *(each.strategy, number(each.cost), number(each.effect), each.status),
            *map(number, (each.incremental_cost, each.incremental_effect, each.icer)),
            *map(number, benefits[i : i + 1]),
        ]
        for i, each in enumerate(ranked)
    ]
    print_table(header + ["net benefit"] * bool(benefits), cells, left=(0, 3))
    click.echo("\nEach ICER is against the frontier strategy before it.")
    if wtp is not None:
        best = preferred(ranked, wtp).strategy
        click.echo(f"At a willingness to pay of {wtp:,.10g}, {best} has the most net benefit.")
