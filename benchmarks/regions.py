"""What acting by region saves, and how long the plans take to find.

It prints the tables of docs/models/covid-regions.md: python benchmarks/regions.py belgium italy
"""

import os
from collections.abc import Iterator
from pathlib import Path
from time import process_time

import click

import epi_envs
from epi_envs.declare import Model
from epi_envs.envs.registry import make_task
from epi_envs.papers.markdown import table
from epi_envs.policies.baselines import best_fixed
from epi_envs.policies.control import national_plan, optimal_plan, selfish_plan
from epi_envs.policies.rollout import rollout

PLANS = {"optimal": optimal_plan, "national": national_plan, "selfish": selfish_plan}
VARIANTS = {
    "belgium": [
        {},
        {"R0": 1.5},
        {"R0": 2.2},
        {"R0": 2.8},
        {"wtp": 25_000},
        {"wtp": 100_000},
        {"vaccine_day": 112},
        {"outbreak_region": 4},
    ],
    "italy": [{}, {"R0": 2.2}],
}


def model_of(country: str) -> Model | str:
    if country == "belgium":
        return "covid-regions"
    if not (root := os.environ.get("EPI_ENVS_TEST_DATA")):
        raise click.ClickException("EPI_ENVS_TEST_DATA must name the folder of public data.")
    files = [Path(root, "regions", f"italy_{x}.csv") for x in ("regions", "commuting")]
    return epi_envs.regional_model(*files, outbreak=["Lodi", "Bergamo"])


def rows(country: str, continuous: bool) -> Iterator[list[str]]:
    """The first time holds those of reading the tables, building and compiling."""
    began, model = process_time(), model_of(country)
    for params in VARIANTS[country]:
        task = make_task(model, params=params, continuous=continuous)
        costs, seconds = {}, []
        for name, solve in PLANS.items():
            plan = solve(task)
            costs[name] = plan.objective
            seconds.append(f"{process_time() - began:.0f}")
            began = process_time()
            for note in plan.notes:
                click.echo(f"{country} {params} {name}: {note}", err=True)
        costs["best-fixed"] = rollout(task, best_fixed(task)).objective[0]
        began = process_time()
        change = "".join(f", `{name}` {value:,}" for name, value in params.items())
        saving = f"{1 - costs['optimal'] / costs['national']:.0%}"
        figures = [f"{cost:,.2f}" for cost in costs.values()]
        yield [country.title() + change, *figures, saving, ", ".join(seconds)]


@click.command()
@click.argument("countries", nargs=-1, required=True, type=click.Choice(list(VARIANTS)))
@click.option("--discrete", is_flag=True, help="Keep to the levers' levels.")
def main(countries: tuple[str, ...], discrete: bool) -> None:
    """Solve each of COUNTRIES under several settings."""
    header = ["Net cost a head", *(f"`{name}`" for name in (*PLANS, "best-fixed"))]
    found = [row for country in countries for row in rows(country, not discrete)]
    click.echo(table([*header, "Saving over `national`", "Seconds for the three plans"], found))


if __name__ == "__main__":
    main()
