"""Expressions as sums of coefficients times terms, where only the terms vary within a step.

Several flows out of one compartment then cost one multiplication, and a price is applied once
to an integral instead of at every stage of it.
"""

from collections.abc import Iterable, Sequence

from epi_envs.engine.symbolic.expr import Expr, Term, as_expr, constant_value, walk

# Each varying term's coefficient. What does not vary at all is the coefficient of ONE.
Combination = dict[Expr, Expr]
ONE = as_expr(1)


def dependents(roots: Iterable[Expr], varying: Iterable[Expr]) -> set[Expr]:
    """The symbols in `varying`, and every node under `roots` that depends on one."""
    moving = set(varying)
    for expr in walk(roots):
        if not moving.isdisjoint(expr.args):
            moving.add(expr)
    return moving


def invariants(roots: Iterable[Term], varying: Iterable[Expr]) -> list[Expr]:
    """The largest parts of `roots` that take computing, and depend on nothing in `varying`."""
    exprs = list(map(as_expr, roots))
    moving = dependents(exprs, varying)
    inputs = [*exprs, *(arg for expr in walk(exprs) if expr in moving for arg in expr.args)]
    return list(dict.fromkeys(expr for expr in inputs if expr.args and expr not in moving))


def combinations(roots: Sequence[Expr], varying: Iterable[Expr]) -> list[Combination]:
    """Each of `roots` with like terms collected. Products of sums are not multiplied out."""
    moving = dependents(roots, varying)
    factored: dict[Expr, tuple[Expr, Expr]] = {}
    for expr in walk(roots):
        if expr not in moving:
            factored[expr] = expr, ONE
        elif expr.op == "named":
            factored[expr] = factored[expr.args[0]]
        elif expr.op == "mul":
            (a, x), (b, y) = (factored[arg] for arg in expr.args)
            factored[expr] = a * b, x * y
        else:
            factored[expr] = ONE, expr

    def collect(root: Expr) -> Combination:
        found: Combination = {}
        pending = [(root, 1)]
        while pending:
            expr, sign = pending.pop()
            if expr in moving and expr.op in ("add", "sub"):
                pending += [
                    (expr.args[1], sign if expr.op == "add" else -sign),
                    (expr.args[0], sign),
                ]
            else:
                coefficient, term = factored[expr]
                found[term] = found.get(term, 0) + sign * coefficient
        return found

    return [collect(root) for root in roots]


def combined(combination: Combination) -> Expr:
    """The sum, in an order that lets each product fuse with an addition."""
    result = as_expr(0)
    for term, coefficient in sorted(combination.items(), key=_needs_product):
        result = result - term if constant_value(coefficient) == -1 else result + coefficient * term
    return result


def _needs_product(entry: tuple[Expr, Expr]) -> int:
    term, coefficient = entry
    if term is ONE or coefficient is ONE:
        return 0
    return 2 if constant_value(coefficient) == -1 else 1
