"""What `forecast` and `advise` share: the flags of `estimate`, and what they print first."""

import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from epi_envs.cli.output import json_option, note
from epi_envs.cli.table_options import table_options
from epi_envs.cli.task_options import numbers, task_options
from epi_envs.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from epi_envs.api.estimation import Situation

_SHARE = click.FloatRange(0, 1, min_open=True)
# fmt: off
_FLAGS = (
    click.option("--env", required=True, metavar="NAME", help="A name, an id, or MODULE:ID."),
    click.option("--data", required=True, multiple=True, type=Path, metavar="FILE...",
                 help="CSV, TSV, xlsx, .gz or .zip. Several join on country and date."),
    click.argument("more_data", nargs=-1, type=Path, metavar=""),
    click.option("--country", metavar="NAME|ISO", help="Needed if the files hold several."),
    click.option("--start", metavar="DATE", help="First day to use."),
    click.option("--end", metavar="DATE", help="Last day to use."),
    click.option("--lever", multiple=True, metavar="NAME=LEVEL", help="A level that held."),
    click.option("--fit", multiple=True, metavar="NAME,...",
                 help="Parameters to estimate, beside those with a prior."),
    click.option("--population", type=float, metavar="N", help="People, if not the scenario's."),
    click.option("--reporting", type=_SHARE, metavar="SHARE",
                 help="Share of infections reported, if it is known."),
    click.option("--delay", type=float, metavar="DAYS", help="Days from infection to report."),
    click.option("--incomplete", type=float, metavar="DAYS",
                 help="Last days to leave out. By default those that seem incomplete."),
    click.option("--reaction", type=float, metavar="SHARE",
                 help="How far a forecast takes R toward 0.9 in a week. Usually 0.35."),
    click.option("--horizon", type=int, metavar="STEPS", help="The steps of today's scenario."),
    click.option("--out", type=Path, metavar="DIR", help="By default a new one in reports/."),
)
_PASSED_ON = ("country", "start", "end", "fit", "population", "reporting", "delay", "incomplete",
              "reaction", "horizon")
# fmt: on


def estimate_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which receives the `situation` and a maker of its `folder`."""

    @wraps(command)
    def gathered(env: str, data: tuple[Path, ...], out: Path | None, **given: Any) -> Any:
        from epi_envs.api.estimation import estimate
        from epi_envs.estimation.page import FILES
        from epi_envs.report.folder import REPORTS, check_folder, fresh_folder

        check_folder(out or REPORTS, FILES if out else ())
        own = {name: value for name in _PASSED_ON if (value := given.pop(name)) is not None}
        own |= given.pop("keywords") | vars(given.pop("table_options"))
        if "world" in own:
            raise InputError("--world has no use here, since the data come from the real one.")
        levers = numbers("--lever", given.pop("lever"))
        situation = estimate(env, data + given.pop("more_data"), levers=levers, **own)
        name = f"{situation.scenario['env']}-{command.__module__.rpartition('.')[2]}"
        return command(situation, lambda: out or fresh_folder(name), **given)

    decorated = task_options(table_options(json_option(gathered)))
    for flag in reversed(_FLAGS):
        flag(decorated)
    return decorated


def print_notes(notes: list[str]) -> None:
    """Warnings have come first, as the estimate gave them."""
    for text in notes:
        note(f"Note: {text}")


def records(table: "pd.DataFrame") -> Any:
    """Plain data, with null for what is missing and ISO dates."""
    dates = {name: table[name].dt.strftime("%F") for name in table.select_dtypes("datetime")}
    return json.loads(table.assign(**dates).to_json(orient="records", double_precision=15))


def summary(situation: "Situation") -> dict[str, Any]:
    return {
        "warnings": situation.warnings,
        "follows_data": situation.follows_data,
        "date": situation.date and str(situation.date),
        "estimate": records(situation.table.rename_axis("quantity").reset_index()),
    }
