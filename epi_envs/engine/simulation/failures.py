"""Why a step failed, in the words of the model."""

import numpy as np

from epi_envs.engine.problem.scenario import MAX_SUBSTEPS
from epi_envs.engine.problem.task import Task
from epi_envs.engine.simulation import driver
from epi_envs.engine.symbolic.expr import symbols_in
from epi_envs.errors import InputError

_FAILURES = {
    driver.TOO_STIFF: f"are too fast to integrate within {MAX_SUBSTEPS:,} substeps a step. "
    "Lower the fastest rate, or shorten the scenario's step_length.",
    driver.NOT_FINITE: "gave a result that is not finite. "
    "Check for parameters that are extreme, or that a rate or cost divides by.",
}


def failure(task: Task, step: int, status: int, scratch: np.ndarray) -> InputError:
    """The error for a `status` of the driver, from the `scratch` [row, lane] that it left."""
    model = task.model
    for pulse in task.equations.pulses if status == driver.TOO_STIFF else ():
        (every,) = task.evaluate([pulse.every]) if pulse.every is not None else (np.inf,)
        if (dates := len(pulse.at) * task.scenario.step_length / every) > MAX_SUBSTEPS / 10:
            return InputError(
                f"With every={every:g}, the pulse {pulse.route} of {model.name} fires "
                f"{dates:,.0f} times a step. Each takes a substep, and the limit is "
                f"{MAX_SUBSTEPS:,}. Lengthen `every`, or declare a flow instead."
            )
    if status != driver.NEGATIVE:
        return InputError(f"In step {step + 1}, the flows of {model.name} {_FAILURES[status]}")
    lane = np.argmax(scratch[driver.FAULT] > 0)
    number, time = int(scratch[driver.FAULT, lane]) - 1, scratch[driver.FAULT_TIME, lane]
    when = f"{model.time_unit} {round(time, 6):.6g}, in step {step + 1}"
    if number >= len(model.flows):
        pulse = model.pulses[number - len(model.flows)]
        return InputError(
            f"On {when}, the share of the pulse {pulse.route} of {model.name} is not between 0 "
            f"and 1. Keep it there with `clip(share, 0, 1)`."
        )
    flow = model.flows[number]
    read = {x.value for x in symbols_in(flow.rate)} if task.stochastic else set()
    others = [n for n in model.names(role="other") if model.compartments[n].species != "human"]
    advice = "".join(
        f" With stochastic=True, {name} holds whole numbers. If it is a share, make it a `counter`."
        for name in [n for n in others if n in read and n not in model.counters][:1]
    )
    return InputError(
        f"By {when}, the rate of the flow {flow.route} (number {number + 1}) of {model.name} is "
        f"negative. If it should stop at 0, write `maximum(rate, 0)`. To move people back, declare "
        f"a second flow.{advice}"
    )
