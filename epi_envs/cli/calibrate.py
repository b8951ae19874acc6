"""`epi-envs calibrate`."""

import math
import re
import shlex
from itertools import count
from pathlib import Path
from typing import Any

import click

from epi_envs.cli.output import json_option, note, number, print_json, print_table
from epi_envs.cli.table_options import table_options
from epi_envs.cli.task_options import assignments, numbers
from epi_envs.errors import InputError
from epi_envs.files import atomic_write, write_text

_METHODS = click.Choice(("incidence", "paper", "joint", "serosurvey", "series"), False)
_SHARE = click.FloatRange(0, 1, min_open=True)


@click.command()
@click.option("--env", required=True, metavar="NAME", help="A name, an id, or MODULE:ID.")
@click.option("--data", required=True, multiple=True, type=Path, metavar="FILE...",
              help="CSV, TSV or xlsx. Several files join on country and date.")  # fmt: skip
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
@click.option("--delay", type=click.IntRange(0, 60), default=0, metavar="DAYS",
              help="incidence: days from infection to report. By default 0.")  # fmt: skip
@click.option("--reporting", type=_SHARE, metavar="SHARE", help="Share of infections reported.")
@click.option("--covariate", multiple=True, metavar="COLUMN", help="serosurvey: a covariate.")
@click.option("--fit", multiple=True, metavar="NAME,...", help="series: parameters to fit.")
@click.option("--column", multiple=True, metavar="NAME=TITLE", help="series: the column that "
              "holds infections, a lever, a compartment or a sum such as I_a+I_s.")  # fmt: skip
@click.option("--lever", multiple=True, metavar="NAME=LEVEL", help="series: a level that held.")
@click.option("--out", type=Path, metavar="YAML", help="The plot goes beside it. By default "
              "calibrated.yaml, numbered if that exists.")  # fmt: skip
@click.option("--force", is_flag=True, help="Replace --out and its plot if they exist.")
@table_options
@json_option
def command(
    more_data: tuple[Path, ...],
    population: float | None,
    out: Path | None,
    force: bool,
    as_json: bool,
    **given: Any,
) -> None:
    """Fit a scenario to your own data."""
    out = _destination(out, force)
    given["data"] += more_data
    given["fit"] = [name for text in given["fit"] for name in re.split(r"[,\s]+", text) if name]
    given["column"] = assignments("--column", given["column"])
    given |= {flag: numbers(f"--{flag}", given[flag]) for flag in ("param", "lever")}
    given["param"] |= {} if population is None else {"population": population}
    if math.isnan(given["reporting"] or 0):
        raise InputError("--reporting must be a share above 0 and up to 1.")

    from epi_envs.calibration.methods import Request, calibrate
    from epi_envs.calibration.plot import fit_png
    from epi_envs.calibration.scenarios import summary

    calibration, text = calibrate(Request(**given))
    picture, plot = fit_png(calibration), out.with_suffix(".png")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_text(out, text)
    with atomic_write(plot) as file:
        file.write(picture)

    result = summary(calibration)
    for kind in ("note", "warning"):
        for line in result[f"{kind}s"]:
            note(f"{kind.title()}: {line}")
    if as_json:
        print_json(result | {"scenario": str(out), "plot": str(plot)})
        return
    _print(result)
    click.echo(f"\nWrote {out} and {plot}. Next:")
    click.echo(shlex.join(["epi-envs", "evaluate", "--env", given["env"], "--scenario", str(out)]))


def _destination(out: Path | None, force: bool) -> Path:
    def taken(path: Path) -> list[Path]:
        return [each for each in (path, path.with_suffix(".png")) if each.exists()]

    if out is None:
        names = (Path(f"calibrated{f'-{n}' if n > 1 else ''}.yaml") for n in count(1))
        return next(path for path in names if not taken(path))
    if out.is_dir() or out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out must name a file that ends in .yaml, not {out}.")
    if taken(out) and not force:
        raise InputError(f"{taken(out)[0]} exists. Choose another --out, or add --force.")
    return out


def _figure(value: float, digits: int) -> str:
    """An estimate that the data cannot identify may have hundreds of digits."""
    return number(value, digits) if abs(value) < 1e12 else f"{value:.3g}"


def _print(result: dict[str, Any]) -> None:
    intervals = result["intervals"]
    ranges = {
        name: " to ".join(_figure(end, 3) for end in ends) for name, ends in intervals.items()
    }
    header = ["fitted", "value", "95% interval"][: 3 if ranges else 2]
    rows = [
        [name, _figure(value, 5), ranges.get(name, "")] for name, value in result["params"].items()
    ]
    print_table(header, [row[: len(header)] for row in rows], f"Method: {result['method']}")
    click.echo(f"\nLoss ({result['loss_name']}): {number(result['loss'], 5)}")
    if "loss_before_weight" in result:
        click.echo(f"Loss before the stringency weight: {number(result['loss_before_weight'])}")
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
