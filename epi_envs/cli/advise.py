"""`epi-envs advise`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from epi_envs.cli.estimate_options import estimate_options, print_notes, records, summary
from epi_envs.cli.output import print_json, print_table

if TYPE_CHECKING:
    from epi_envs.api.estimation import Situation


@click.command()
@click.option("--policy", default="mpc", show_default=True, metavar="NAME|FILE",
              help="Who decides: a name that evaluate shows, a rule or a run.")  # fmt: skip
@estimate_options
def command(situation: "Situation", folder: Callable[[], Path], policy: str, as_json: bool) -> None:
    """Advise on the next step from your own data, and write a page."""
    from epi_envs.estimation.wording import NOTICE

    advice = situation.advise(policy)
    page = advice.write_report(folder())
    print_notes(advice.notes)
    if as_json:
        tables = {"options": advice.table, "what_if": advice.what_if}
        own = {"levels": advice.levels, "notes": advice.notes, "report": str(page)}
        own |= {name: records(table.reset_index()) for name, table in tables.items()}
        print_json(summary(situation) | own | {"notice": NOTICE})
        return
    click.echo("\n".join(advice.answer))
    for title, table in advice.tables_in_words().items():
        click.echo()
        print_table(table.header, table.rows, title, table.left)
        click.echo(table.note)
    click.echo(f"\n{NOTICE}\nPage: {page}")
