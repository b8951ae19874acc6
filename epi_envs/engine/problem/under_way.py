"""A model for scenarios that take up an epidemic under way, such as those of `estimate`."""

from dataclasses import replace
from functools import lru_cache

from epi_envs.engine.problem.declaration import Model, Parameter

CURRENT, FACTOR = "current_", "transmission_factor"


@lru_cache(maxsize=32)
def resumed(model: Model) -> Model:
    """`model`, where each compartment starts at the new parameter `current_<name>`.

    Those named `initial_<name>` stay, since a rate may read them. A further parameter multiplies
    each flow that infects susceptible humans.
    """
    if model.resumes:
        return model
    twin = model.copy()
    twin.resumes, twin.infection_factor = model, FACTOR
    while twin.infection_factor in model.parameters:
        twin.infection_factor += "_"
    for name, compartment in model.compartments.items():
        twin.compartments[name] = replace(compartment, prefix=CURRENT)
        twin.parameters[CURRENT + name] = replace(
            model.parameters[compartment.start], name=CURRENT + name, formula=None, note="",
            group=CURRENT + compartment.group, description=f"{compartment.description} today",
        )  # fmt: skip
    twin.parameters[twin.infection_factor] = Parameter(
        twin.infection_factor, 1, "1", "assumed", "factor on transmission, by which it has drifted"
    )
    return twin
