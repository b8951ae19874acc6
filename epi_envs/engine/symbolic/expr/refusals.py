"""What Python and NumPy may ask of an expression that it cannot give, and what to write instead."""

import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from epi_envs.errors import InputError, ModelWarning

FUNCTIONS = (
    "Use `where`, `minimum`, `maximum`, `clip`, `exp`, `log`, `sqrt`, `sin`, `cos`, `tanh` and "
    "`floor` from `epi_envs.declare`."
)
_SERIES = "For values over time, declare `m.series(name, values, unit)` and use what it returns."
_AS_INDEX = (
    f"A compartment, parameter, lever or time has no value yet, so it cannot be an index or an "
    f"`int`. {_SERIES} To round, write `floor(x)` or `floor(x + 0.5)`."
)


def refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise InputError(message)

    return refuse


def _caller() -> tuple[int, int]:
    """The frame and the line that asked something of an expression."""
    frame = sys._getframe(2)
    return id(frame), frame.f_lineno


def warn_if_tested() -> None:
    """Warn where a user's own `if` tests an `==` between two expressions. A list's `in` is fine."""
    frame = sys._getframe(2)
    if frame.f_globals.get("__name__", "").startswith("epi_envs"):
        return
    asked = inspect.getframeinfo(frame)
    text, span = (asked.code_context or [""])[0].encode(), asked.positions
    if span and span.lineno == span.end_lineno:
        text = text[span.col_offset : span.end_col_offset]
    if b"==" in text or b"!=" in text:
        warnings.warn(
            "`if a == b` never looks at the values of two expressions. Write `where(a == b, "
            "then, otherwise)` for that, or `a is b` to ask whether they are the same one.",
            ModelWarning,
            stacklevel=3,
        )


class Valueless:
    """Has no number while a model is declared."""

    __slots__ = ()
    _last_index: tuple[int, int] | None = None

    __bool__ = refusal(
        "A declaration cannot use `if`, `and`, `or`, `not`, `min`, `max` or `a < x < b` on a "
        "compartment, parameter or lever, which has no value yet. Write `where(x > a, then, "
        "otherwise)`, `(a < x) & (x < b)`, `|`, `~`, `minimum` and `maximum`, with the functions "
        "from `epi_envs.declare`."
    )
    __float__ = __complex__ = refusal(
        f"A function of `math` cannot take a compartment, parameter or lever, which has no value "
        f"yet. {FUNCTIONS} {_SERIES}"
    )
    __int__ = __round__ = __trunc__ = refusal(_AS_INDEX)
    __xor__ = __rxor__ = refusal("`^` is no power in Python. Write `x**2`.")
    __and__ = __rand__ = __or__ = __ror__ = __invert__ = refusal(
        "`&`, `|` and `~` join comparisons, each in its own brackets: `(t > 10) & (t < 30)`."
    )
    __lshift__ = __rlshift__ = __rshift__ = __rrshift__ = __divmod__ = __rdivmod__ = refusal(
        "Expressions take `+ - * / ** % //` and comparisons. Write this with those."
    )
    __matmul__ = __rmatmul__ = refusal(
        "`@` multiplies a matrix and a quantity over strata. For a single one, write `*`."
    )
    __call__ = refusal(
        "An expression cannot be called. Write `*` for a product. A series is already its value "
        "at the present time."
    )

    def __format__(self, form: str) -> str:
        return format(float(self), form) if form else str(self)

    def __index__(self) -> NoReturn:
        Valueless._last_index = _caller()
        raise InputError(_AS_INDEX)

    @property
    def __array_interface__(self) -> NoReturn:
        """In `array[t]`, NumPy discards the error of `__index__`, and then asks for this."""
        asked, Valueless._last_index = Valueless._last_index, None
        raise InputError(_AS_INDEX) if asked == _caller() else AttributeError("__array_interface__")


def numpy_refusal(function: Any) -> InputError:
    advice = dict.fromkeys(("interp", "searchsorted", "take"), _SERIES)
    advice |= dict.fromkeys(("dot", "einsum", "sum", "mean"), "Over strata, use `@` and `.sum`.")
    return InputError(
        f"NumPy's `{function.__name__}` cannot take a compartment, parameter, lever or time, "
        f"which has no value yet. {advice.get(function.__name__, FUNCTIONS)}"
    )
