"""One expression as text, in which the labels of strata are still marked."""

import math
from collections import Counter
from collections.abc import Sequence

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.printing.indices import as_sums, indexed
from epi_envs.engine.symbolic.expr import TIME, Expr, as_expr, maximum, tanh, unrolled, walk

# How tightly a piece of text binds, which decides where brackets are needed.
_SUM, _PRODUCT, _ATOM = range(3)
_Text = tuple[str, int]
# A longer term that is used twice in a line is written once, after the line. One with strata is
# given more room, since it could not be folded into a sum any more.
_LONGEST_REPEAT, _LONGEST_WITH_STRATA = 45, 2000


def marked(root: Expr, model: Model | None) -> str:
    """`root`, with named quantities left as their names."""
    (root,) = unrolled([root])
    names = set(named_in([root]))
    nodes = walk([root], stop=names)
    uses = Counter(arg for expr in nodes if expr not in names for arg in set(expr.args))
    texts: dict[Expr, _Text] = {}
    repeats: list[str] = []
    for expr in nodes:
        texts[expr] = _written(expr, texts, model)
        text = texts[expr][0]
        longest = _LONGEST_WITH_STRATA if "[" in text else _LONGEST_REPEAT
        if uses[expr] > 1 and len(text) > longest:
            label = f"#{len(repeats) + 1}"
            repeats.append(f", where {label} = {text}")
            texts[expr] = label, _ATOM
    return texts[root][0] + "".join(repeats)


def name_of(name: str, model: Model | None) -> str:
    """A name with its strata, and a series with its time."""
    if model is None:
        return name
    if name in model.parts:
        return indexed(model.parts[name])
    if (lever := name.removeprefix("x_")) in model.levers and lever in model.parts:
        return f"x_{indexed(model.parts[lever])}"
    return f"{name}(t)" if name in model.time_series else name


def named_in(roots: Sequence[Expr]) -> list[Expr]:
    return [e for e in walk(roots) if e.op == "named" and not e.value.startswith("@")]


def _written(expr: Expr, texts: dict[Expr, _Text], model: Model | None) -> _Text:
    if expr.op == "constant":
        return (f"{expr.value:g}", _ATOM) if expr.value >= 0 else (f"−{-expr.value:g}", _SUM)
    if expr.op == "symbol":
        kind, _, name = expr.value.removeprefix("@").rpartition(":")
        text = name_of(name, model)
        return "t" if expr is TIME else f"{kind}({text})" if kind else text, _ATOM
    if expr.op == "named":
        return _named(expr, texts, model)
    if expr.op in ("mul", "reciprocal"):
        return _product(expr, texts), _PRODUCT
    if expr.op == "if_less":
        return _choice(expr, texts), _ATOM
    if familiar := _familiar(expr, texts):
        return familiar
    if expr.op in ("add", "sub"):
        terms = as_sums(_terms(expr, texts), model.dimensions if model else {})
        whole = len(terms) == 1 and terms[0].startswith("Σ")
        return " + ".join(terms).replace("+ −", "− "), _ATOM if whole else _SUM
    return f"{expr.op}({texts[expr.args[0]][0]})", _ATOM


def _named(expr: Expr, texts: dict[Expr, _Text], model: Model | None) -> _Text:
    if not expr.value.startswith("@"):
        return name_of(expr.value, model), _ATOM
    if model and expr.value.startswith("@flow"):
        flow = model.flows[int(expr.value.removeprefix("@flow"))]
        if flow.source and flow.total is not None and flow.total in texts:
            return f"({texts[flow.total][0]} while {name_of(flow.source, model)} lasts)", _ATOM
    return texts[expr.args[0]]


def _familiar(expr: Expr, texts: dict[Expr, _Text]) -> _Text | None:
    """A sine, a tanh or a power, which are stored in terms of other operations."""
    first = expr.args[0]
    if expr.op == "cos" and first.op == "sub" and first.args[1] is as_expr(math.pi / 2):
        return f"sin({texts[first.args[0]][0]})", _ATOM
    if expr.op == "sub" and first is as_expr(1):
        inner = _within(expr, ("sub", 1), ("mul", 1), ("reciprocal", 0), ("add", 0), ("exp", 0))
        x = _within(inner, ("mul", 1), ("if_less", 1))
        if x is not None and expr is tanh(x):
            return f"tanh({texts[x][0]})", _ATOM
    base = _within(expr, ("exp", 0), ("mul", 1), ("log", 0), ("if_less", 0))
    if base is not None and first.args[1].args[0] is maximum(base, 1e-300):
        return f"({'^'.join(_bracketed(texts[x], _ATOM) for x in (base, first.args[0]))})", _ATOM
    return None


def _within(expr: Expr | None, *path: tuple[str, int]) -> Expr | None:
    """What is found by taking these arguments of these operations, if they are there."""
    for op, argument in path:
        expr = expr.args[argument] if expr is not None and expr.op == op else None
    return expr


def _terms(expr: Expr, texts: dict[Expr, _Text]) -> list[str]:
    """Those of a sum, with a minus before each that is subtracted."""
    terms, pending = [], [(expr, False)]
    while pending:
        part, subtracted = pending.pop()
        if subtracted:
            terms.append("−" + _bracketed(texts[part], _PRODUCT))
        elif part is expr or (part.op in ("add", "sub") and texts[part][1] == _SUM):
            pending += [(part.args[1], part.op == "sub"), (part.args[0], False)]
        elif part is not as_expr(0):
            text, binding = texts[part]
            # The minus of a longer text is that of its first term alone.
            terms.append(f"({text})" if binding == _SUM and "[" in text else text)
    return terms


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
