"""A declaration as equations in plain text, under the names that `params` and `state` use."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence

from epi_envs.engine.problem.declaration import TIME, Model
from epi_envs.engine.symbolic.expr import Expr, as_expr, walk

# How tightly a piece of text binds, which decides where brackets are needed.
_SUM, _PRODUCT, _ATOM = range(3)
_Text = tuple[str, int]
_WIDTH = 96
# A longer term that is used twice in a line is written once, after the line.
_LONGEST_REPEAT = 45


def dynamics(model: Model) -> list[str]:
    """The differential equations, then the named quantities in them."""
    lines = {}
    for name in model.compartments:
        gains = [flow.people for flow in model.flows if flow.target == name]
        change = sum(gains, as_expr(0))
        for flow in model.flows:
            change = change - flow.people if flow.source == name else change
        lines[f"d{name}/dt"] = change
    return _block(model, lines)


def costs(model: Model) -> list[str]:
    """The costs per unit of time and the outstanding burdens, for the whole population."""
    names = {
        "intervention": "intervention cost",
        "illness": "illness cost",
        "health": "health loss",
    }
    lines = {names[kind]: rate for kind, rate in model.cost_rates.items()}
    lines |= {f"outstanding {names[kind]}": burden for kind, burden in model.burdens.items()}
    return _block(model, lines, known=[flow.people for flow in model.flows])


def rewards(model: Model) -> list[str]:
    """The model's own rewards."""
    lines = {}
    for name, own in model.rewards.items():
        lines[f"{name}, at the end of a step"] = own.at_step_end
        lines[f"{name}, per {model.time_unit}"] = own.per_time
    known = [*(flow.people for flow in model.flows), *model.cost_rates.values()]
    return _block(model, lines, known)


def as_text(root: Expr) -> str:
    """`root`, with named quantities left as their names."""
    names = set(_names([root]))
    nodes = walk([root], stop=names)
    uses = Counter(arg for expr in nodes if expr not in names for arg in set(expr.args))
    texts: dict[Expr, _Text] = {}
    repeats: list[str] = []
    for expr in nodes:
        texts[expr] = _written(expr, texts)
        if uses[expr] > 1 and len(texts[expr][0]) > _LONGEST_REPEAT:
            label = f"#{len(repeats) + 1}"
            repeats.append(f", where {label} = {texts[expr][0]}")
            texts[expr] = label, _ATOM
    return texts[root][0] + "".join(repeats)


def _block(model: Model, lines: dict[str, Expr], known: Sequence[Expr] = ()) -> list[str]:
    """`lines` but for those that are 0, and the definitions that `known` does not have already."""
    sides = {left: as_text(right) for left, right in lines.items() if right is not as_expr(0)}
    defined = set(_names(known))
    for each in _names(list(lines.values())):
        if each not in defined:
            sides[each.value] = model.described.get(each.value) or as_text(each.args[0])
    return [
        textwrap.fill(
            f"{left} = {right}",
            _WIDTH,
            subsequent_indent=" " * 4,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for left, right in sides.items()
    ]


def _names(roots: Sequence[Expr]) -> list[Expr]:
    return [e for e in walk(roots) if e.op == "named" and not e.value.startswith("@")]


def _written(expr: Expr, texts: dict[Expr, _Text]) -> _Text:
    if expr.op == "constant":
        return (f"{expr.value:g}", _ATOM) if expr.value >= 0 else (f"−{-expr.value:g}", _SUM)
    if expr.op == "symbol":
        kind, _, lever = expr.value.removeprefix("@").rpartition(":")
        return "t" if expr is TIME else f"{kind}({lever})" if kind else expr.value, _ATOM
    if expr.op == "named":
        return texts[expr.args[0]] if expr.value.startswith("@") else (expr.value, _ATOM)
    if expr.op in ("mul", "reciprocal"):
        return _product(expr, texts), _PRODUCT
    if expr.op == "if_less":
        return _choice(expr, texts), _ATOM
    first = expr.args[0]
    if expr.op == "add":
        return f"{texts[first][0]} + {texts[expr.args[1]][0]}".replace("+ −", "− "), _SUM
    if expr.op == "sub":
        start = "−" if first is as_expr(0) else f"{texts[first][0]} − "
        return start + _bracketed(texts[expr.args[1]], _PRODUCT), _SUM
    if expr.op == "cos" and first.op == "sub" and first.args[1] is as_expr(math.pi / 2):
        return f"sin({texts[first.args[0]][0]})", _ATOM
    return f"{expr.op}({texts[first][0]})", _ATOM


def _product(expr: Expr, texts: dict[Expr, _Text]) -> str:
    """Division is stored as a product with a reciprocal, and a square as a repeated factor."""
    above, below = Counter[str](), []
    pending = [expr]
    while pending:
        factor = pending.pop()
        inverse = 1 / factor.value if factor.op == "constant" and 0 < factor.value < 1 else 0.5
        if factor.op == "mul" and (factor is expr or texts[factor][1] == _PRODUCT):
            pending += reversed(factor.args)
        elif factor.op == "reciprocal":
            below.append(_bracketed(texts[factor.args[0]], _ATOM))
        elif inverse < 1e4 and math.isclose(inverse, round(inverse)):
            below.append(str(round(inverse)))
        else:
            above[_bracketed(texts[factor], _PRODUCT)] += 1
    powers = [text if n == 1 else f"{text}^{n}" for text, n in above.items()]
    return "/".join(["·".join(powers) or "1", *below])


def _choice(expr: Expr, texts: dict[Expr, _Text]) -> str:
    a, b, then, otherwise = expr.args
    if (then, otherwise) == (b, a):
        return f"abs({texts[a][0]})" if b is -a else f"max({texts[a][0]}, {texts[b][0]})"
    if (then, otherwise) == (a, b):
        return f"min({texts[b][0]}, {texts[a][0]})"
    test = f"{texts[b][0]} > {texts[a][0]}" if a.op == "constant" else None
    test = test or f"{texts[a][0]} < {texts[b][0]}"
    return f"({texts[then][0]} if {test} else {texts[otherwise][0]})"


def _bracketed(text: _Text, needed: int) -> str:
    return text[0] if text[1] >= needed else f"({text[0]})"
