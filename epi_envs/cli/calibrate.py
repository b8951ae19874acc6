"""`epi-envs calibrate`."""

from itertools import count
from pathlib import Path
from typing import Any

import click

from epi_envs.cli.output import json_option, note, print_json, print_table
from epi_envs.cli.table_options import table_options
from epi_envs.cli.task_options import numbers
from epi_envs.shell import command_line
from epi_envs.tables.options import TableOptions
from epi_envs.text.formatting import between, number

_METHODS = click.Choice(("incidence", "paper", "joint", "serosurvey", "series"), False)
_SHARE = click.FloatRange(0, 1, min_open=True)


@click.command()
@click.option("--env", required=True, metavar="NAME", help="A name, an id, or MODULE:ID.")
@click.option("--data", required=True, multiple=True, type=Path, metavar="FILE...",
              help="CSV, TSV, xlsx, .gz or .zip. Several join on country and date.")  # fmt: skip
@click.argument("more_data", nargs=-1, type=Path, metavar="")
@click.option("--country", metavar="NAME|ISO", help="Needed if the files hold several.")
@click.option("--start", metavar="DATE", help="First day to fit, such as 2021-05-01.")
@click.option("--end", metavar="DATE", help="Last day to fit.")
@click.option("--method", type=_METHODS, help="By default incidence for SIR, serosurvey for "
              "hepatitis C, and series for other models or with --fit.")  # fmt: skip
@click.option("--scenario", metavar="NAME|YAML", help="The scenario to build on.")
@click.option("--param", multiple=True, metavar="NAME=VALUE", help="Set one. Repeatable.")
@click.option("--population", type=float, metavar="N", help="People, if the files do not say.")
@click.option("--gdp", type=Path, metavar="FILE", help="SIR: monthly or quarterly GDP.")
@click.option("--delay", type=click.IntRange(0, 60), metavar="DAYS",
              help="Days from infection to report. By default 0, or a report's own.")  # fmt: skip
@click.option("--reporting", type=_SHARE, metavar="SHARE", help="Share of infections reported.")
@click.option("--covariate", multiple=True, metavar="COLUMN", help="serosurvey: a covariate.")
@click.option("--fit", multiple=True, metavar="NAME,...", help="series: parameters to fit.")
@click.option("--lever", multiple=True, metavar="NAME=LEVEL", help="series: a level that held.")
@click.option("--out", type=Path, metavar="YAML", help="The plot goes beside it. By default "
              "calibrated.yaml, numbered if that exists.")  # fmt: skip
@click.option("--force", is_flag=True, help="Replace --out and its plot if they exist.")
@click.option("--show-data", is_flag=True, help="Show what is read from the files, and stop.")
@table_options
@json_option
def command(
    env: str,
    data: tuple[Path, ...],
    more_data: tuple[Path, ...],
    out: Path | None,
    force: bool,
    show_data: bool,
    table_options: TableOptions,
    as_json: bool,
    **given: Any,
) -> None:
    """Fit a scenario to your own data."""
    from epi_envs.api.calibration import calibrate, check_destination, prepare

    given |= {f"{flag}s": numbers(f"--{flag}", given.pop(flag)) for flag in ("param", "lever")}
    given["covariates"] = given.pop("covariate")
    if show_data:
        from epi_envs.calibration.methods import show

        read = show(*prepare(env, data + more_data, vars(table_options), **given))
        _notes(read)
        (print_json if as_json else _print_data)(read)
        return

    out = check_destination(out or _unused_name(), force)
    fit = calibrate(env, data + more_data, progress=False, **given, **vars(table_options))
    plot = fit.save(out, force=force).with_suffix(".png")
    _notes(fit.summary)
    if as_json:
        print_json(fit.summary | {"scenario": str(out), "plot": str(plot)})
        return
    _print(fit.summary)
    click.echo(f"\nWrote {out} and {plot}. Next:")
    click.echo(command_line("epi-envs", "evaluate", "--env", env, "--scenario", out))


def _unused_name() -> Path:
    names = (Path(f"calibrated{f'-{n}' if n > 1 else ''}.yaml") for n in count(1))
    return next(path for path in names if not (path.exists() or path.with_suffix(".png").exists()))


def _notes(result: dict[str, Any]) -> None:
    for kind in ("note", "warning"):
        for line in result.get(f"{kind}s", ()):
            note(f"{kind.title()}: {line}")


def _print_data(read: dict[str, Any]) -> None:
    texts = ("name", "file", "column", "kind", "period", "first", "last")
    figures = ("values", "lowest", "highest", "total")
    rows = [
        [each.get(name) or "-" for name in texts]
        + ["-" if each.get(name) is None else f"{each[name]:,.10g}" for name in figures]
        for each in read["series"]
    ]
    place = f", for {read['country']}" if read.get("country") else ""
    title = f"Read by the method {read['method']}{place}"
    print_table([*texts, *figures], rows, title, left=range(len(texts)))
    accounts = [
        [each["name"], f"{rows:,}", "-" if total is None else f"{total:,.10g}", fate]
        for each in read["series"]
        if "rows_used" in each
        for fate, rows, total in [
            ("used", each["rows_used"], each.get("total")),
            *((f"left out: {x['reason']}", x["rows"], x["total"]) for x in each["left_out"]),
        ]
    ]
    if accounts:
        click.echo()
        print_table(["series", "rows", "total", "account"], accounts, "Every row", left=(0, 3))
    for file, titles in read.get("columns", {}).items():
        own = [each for each in read["series"] if each["file"] == file]
        times = own[0]["timed_by"] if own else []
        used = {"", *times, *(each["column"] for each in own)}
        others = ", ".join(title for title in titles if title not in used) or "none"
        timed = f" is timed by {' and '.join(times)}" if times else " is not used"
        click.echo(f"{file}{timed}. Its other columns: {others}.")


def _print(result: dict[str, Any]) -> None:
    intervals = result["intervals"]
    ranges = {name: between(ends, 3) for name, ends in intervals.items()}
    header = ["fitted", "value", "95% interval"][: 3 if ranges else 2]
    rows = [
        [name, number(value, 5), ranges.get(name, "")] for name, value in result["params"].items()
    ]
    print_table(header, [row[: len(header)] for row in rows], f"Method: {result['method']}")
    click.echo(f"\nLoss ({result['loss_name']}): {number(result['loss'], 5)}")
    if "loss_before_weight" in result:
        click.echo(f"Loss before the stringency weight: {number(result['loss_before_weight'], 6)}")
    if "relative_error" in result:
        click.echo(f"Absolute errors add up to {result['relative_error']:.1%} of the counts.")
    if tail := result.get("held_out"):
        click.echo(
            f"Mean error on the last {tail['weeks']} week(s), held out: {tail['model_mae']:,.0f} "
            f"cases a week, against {tail['naive_mae']:,.0f} for repeating the week before."
        )
    for hazard in ("weibull", "constant", "two_hazards"):
        if fit := result.get(hazard):
            name = hazard.replace("_", " ").capitalize()
            click.echo(f"{name}: deviance {fit['deviance']:.2f}, AIC {fit['aic']:.2f}")
    if gdp := result.get("gdp"):
        terms = (
            f"{c:+.6g}{f' s^{k}'.removesuffix('^1') if k else ''}"
            for k, c in enumerate(gdp["coefficients"])
            if c
        )
        low, high = gdp["stringency_range"]
        click.echo(f"GDP = {' '.join(terms).lstrip('+')}")
        click.echo(
            f"It holds for s from {low:.4g} to {high:.4g}. Pearson r = {gdp['pearson_r']:.3f} "
            f"(p = {gdp['p_value']:.2g}, {gdp['points']} points)."
        )
