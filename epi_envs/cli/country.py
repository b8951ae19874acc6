"""`epi-envs country`."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from epi_envs.calibration.contacts.folders import AGES, SETTINGS
from epi_envs.cli.output import json_option, note, print_json, print_table
from epi_envs.cli.table_options import table_options
from epi_envs.cli.task_options import numbers
from epi_envs.shell import command_line
from epi_envs.tables.options import TableOptions


def _file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    about = {name: f"The matrix of {name} contacts. Several add up." for name in SETTINGS}
    for name, text in reversed((about | {AGES: "The table of people by age."}).items()):
        click.option(f"--{name}", type=Path, multiple=True, metavar="FILE", help=text)(command)
    return command


@click.command()
@click.argument("data", nargs=-1, type=Path)
@_file_options
@click.option("--r0", type=float, help="R0 with nothing closed. By default Belgium's.")
@click.option("--population", type=float, metavar="N", help="Scale the ages to this many people.")
@click.option("--param", multiple=True, metavar="NAME=VALUE", help="Set another. Repeatable.")
@click.option("--name", help="The country's name. By default that of the folder.")
@click.option("--out", type=Path, default="country.yaml", metavar="YAML", show_default=True)
@click.option("--force", is_flag=True, help="Replace --out if it exists.")
@table_options
@json_option
def command(
    param: tuple[str, ...], table_options: TableOptions, as_json: bool, **given: Any
) -> None:
    """Write a covid-ages scenario from a country's contact matrices and age table.

    DATA is a folder, a workbook or files, whose names say what they hold: home, school, work,
    other (or community), and ages. In a matrix a row is a person, and a column a contact.
    """
    from epi_envs.api.countries import country_scenario

    tables = {name: paths for name in (*SETTINGS, AGES) if (paths := given.pop(name))}
    params = numbers("--param", param)
    contents = country_scenario(tables=tables, params=params, **given, **vars(table_options))
    for text in contents["provenance"]["notes"]:
        note(f"Note: {text}")
    if as_json:
        print_json(contents | {"scenario": str(given["out"])})
    else:
        _print(contents, given["out"])


def _print(contents: dict[str, Any], out: Path) -> None:
    from epi_envs.envs.registry import declaration

    values = {name: entry["value"] for name, entry in contents["params"].items()}
    (bands,) = declaration(contents["env"]).dimensions.values()
    rows = [
        [band, f"{values['people'][i]:,}"]
        + [f"{sum(values[f'contacts_{setting}'][i]):.2f}" for setting in SETTINGS]
        for i, band in enumerate(bands)
    ]
    click.echo(f"{contents['description']} Transmission is {values['transmission']:.4g}.\n")
    print_table(["age", "people", *SETTINGS], rows, "People, and their contacts a day")
    kept = ", ".join(contents["provenance"]["still_as_in_belgium"])
    click.echo("\n" + textwrap.fill(f"Still as in Belgium: {kept}.", 100))
    click.echo(f"\nWrote {out}. Next:")
    click.echo(command_line("epi-envs", "evaluate", "--env", contents["env"], "--scenario", out))
