"""`epi-envs forecast`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from epi_envs.cli.estimate_options import estimate_options, print_notes, records, summary
from epi_envs.cli.output import print_json, print_table
from epi_envs.text.formatting import between, number

if TYPE_CHECKING:
    from epi_envs.api.estimation import Situation


@click.command()
@click.option("--steps", type=int, default=4, show_default=True, help="How far ahead.")
@click.option("--policy", metavar="NAME|FILE", help="Project under its levels instead: present, "
              "a name that evaluate shows, a schedule, a rule or a run.")  # fmt: skip
@estimate_options
def command(
    situation: "Situation",
    folder: Callable[[], Path],
    steps: int,
    policy: str | None,
    as_json: bool,
) -> None:
    """Forecast your own series from today."""
    table = situation.forecast(steps, policy)
    about, files = table.attrs, situation.write_forecast(table, out := folder())
    print_notes([*about["notes"], *situation.notes])
    if as_json:
        written = {"notes": [*about["notes"], *situation.notes], "folder": str(out)}
        print_json(summary(situation) | about | written | {"quantiles": records(table)})
        return
    rows = []
    for (target, horizon), own in table.groupby(["target", "horizon"], sort=False):
        at, day = own.set_index("output_type_id")["value"], own["target_end_date"].dt.strftime("%F")
        ends = between((at[0.25], at[0.75]), 2), between((at[0.025], at[0.975]), 2)
        rows.append([target, str(horizon), day.fillna("-").iloc[0], number(at[0.5], 2), *ends])
    header = ["series", "step", "ending", "median", "50% interval", "95% interval"]
    print_table(header, rows, about["label"])
    names = ", ".join(file.name for file in files)
    click.echo("\n".join(["", *about["skill"], f"\nWrote {names} in {out}."]))
