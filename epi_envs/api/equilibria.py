"""R0 and the equilibria of any environment."""

import warnings
from typing import Any

from epi_envs.api.tasks import Env, task_of
from epi_envs.engine.equilibria import stability
from epi_envs.engine.equilibria.reproduction import invasion
from epi_envs.engine.equilibria.stability import Equilibrium
from epi_envs.engine.equilibria.steady import Levels
from epi_envs.engine.equilibria.summary import caveats
from epi_envs.errors import ModelWarning


def reproduction_number(env: Env, levers: Levels = None, **keywords: Any) -> float:
    """R0 by the next-generation matrix, as `epi-envs list ENV` prints it.

    `env` is a name, an id, `module:Id` or a declared model, and `keywords` are those of `gym.make`,
    such as `scenario` and `params`. `levers` gives levels by name, as in `{"treatment": 0.1}`. A
    lever that is left out is at its lowest.

    R0 is taken at the disease-free state, with the rates of time 0, `external` parameters at 0 and
    no pulses. It is `inf` if infections never end. A `ModelWarning` tells of anything unexpected,
    such as a compartment that had to be counted as infected. If R0 would disagree with the
    stability of that state, an `InputError` names the cause.
    """
    found = invasion(task_of(env, **keywords), levers)
    for text in caveats(found):
        warnings.warn(text, ModelWarning, stacklevel=2)
    return found.r0


def equilibria(env: Env, levers: Levels = None, **keywords: Any) -> list[Equilibrium]:
    """The states at which the model rests, as `epi-envs list ENV` prints them.

    `env`, `levers` and `keywords` are as for `reproduction_number`. The disease-free state comes
    first, if there is one, and then the endemic ones by rising prevalence, stable or not. They are
    searched for numerically, so the list may be incomplete.
    """
    return stability.equilibria(task_of(env, **keywords), levers)
