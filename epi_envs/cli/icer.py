"""`epi-envs icer`: the cost-effectiveness of a user's own table of strategies."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from epi_envs.cli.output import json_option, note, print_json, print_table
from epi_envs.cli.table_options import table_options
from epi_envs.text.formatting import number

if TYPE_CHECKING:
    from epi_envs.tables import TableOptions


@click.command("icer")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--wtp", type=float, help="Willingness to pay for a unit of effect.")
@table_options
@json_option
def command(file: Path, wtp: float | None, table_options: TableOptions, as_json: bool) -> None:
    """Rank a table of strategies by cost-effectiveness.

    FILE has the columns strategy, cost and effect. More effect is better, unless its title names a
    loss, such as DALYs. With --wtp, each strategy's net monetary benefit is added.
    """
    from epi_envs.api.calibration import icer

    ranked = icer(file, wtp, **vars(table_options))
    for text in ranked.attrs["notes"]:
        note(f"Note: {text}")
    records = ranked.reset_index().astype(object)
    rows = records.where(records.notna(), None).to_dict("records")
    if as_json:
        print_json(rows)
        return

    titles = {
        **{name: name for name in ("strategy", "cost", "effect", "status")},
        **{"incremental_cost": "extra cost", "incremental_effect": "extra effect", "icer": "ICER"},
        **({} if wtp is None else {"net_monetary_benefit": "net benefit"}),
    }
    cells = [[r[n] if isinstance(r[n], str) else number(r[n], 6) for n in titles] for r in rows]
    print_table(list(titles.values()), cells, left=(0, 3))
    click.echo("\nEach ICER is against the frontier strategy before it.")
    if wtp is not None:
        best = ranked.attrs["preferred"]
        click.echo(f"At a willingness to pay of {wtp:,.10g}, {best} has the most net benefit.")
