"""All that the declaration of a disease needs."""

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.symbolic.expr import cos, exp, log, maximum, minimum, sin, sqrt, where

__all__ = ["Model", "cos", "exp", "log", "maximum", "minimum", "sin", "sqrt", "where"]
