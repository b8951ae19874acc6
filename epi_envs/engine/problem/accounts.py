"""Who bears the costs: each stratum's part of the net cost, where costs are declared by stratum."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from epi_envs.engine.problem.declaration import Model, part_name
from epi_envs.engine.symbolic.expr import Expr, as_expr, maximum, symbol, total, where


@dataclass(frozen=True, eq=False)
class CostAccount:
    """What one stratum bears, in money, as totals over its people.

    `running` is per unit of time, `opening` is charged as each step begins, `outstanding` is its
    burden, and `pulses` has what each pulse costs it, by the pulse's number.
    """

    dimension: str
    label: str
    running: Expr
    opening: Expr
    outstanding: Expr
    pulses: dict[int, Expr]

    @property
    def key(self) -> str:
        """The entry of `info` that holds its part of a step's `net_cost`."""
        return account_key(self.dimension, self.label)


def account_key(dimension: str, label: str) -> str:
    return part_name("net_cost", dimension, label)


def accounts(
    model: Model, bind: Callable[[Sequence[Expr]], list[Expr]]
) -> dict[str, dict[str, CostAccount]]:
    """By label, for each dimension that some cost has. Those of a dimension add up to the whole.

    A cost over several dimensions is summed over the others, and a matrix is borne by its rows.
    A cost that lacks the dimension is shared out by head.
    """
    used = {dimension for charge in model.charges for dimension, _ in charge.stratum}
    if not used:
        return {}
    amounts = bind([c.amount * (model.wtp if c.kind == "health" else 1) for c in model.charges])
    found: dict[str, dict[str, CostAccount]] = {}
    for dimension in (name for name in model.dimensions if name in used):
        borne: dict[str | None, dict[str | int, Expr]] = defaultdict(dict)
        for charge, amount in zip(model.charges, amounts, strict=True):
            its = borne[charge.label_in(dimension)]
            its[charge.when] = its.get(charge.when, 0) + amount
        found[dimension] = {}
        for label, share in head_shares(model, dimension).items():
            own = defaultdict(lambda: as_expr(0), borne[label])
            for when, amount in borne[None].items():
                own[when] += share * amount
            pulses = {when: amount for when, amount in own.items() if isinstance(when, int)}
            found[dimension][label] = CostAccount(
                dimension, label, own["running"], own["opening"], own["outstanding"], pulses
            )
    return found


def head_shares(model: Model, dimension: str) -> dict[str, Expr]:
    """Each stratum's share of the humans at the start, or equal ones if none is in any stratum."""
    starts: dict[str, list[Expr]] = {label: [] for label in model.dimensions[dimension]}
    for compartment in map(model.compartments.__getitem__, model.names(species="human")):
        if (label := compartment.label_in(dimension)) is not None:
            starts[label].append(symbol(compartment.start))
    heads = {label: total(its) for label, its in starts.items()}
    everyone = total(heads.values())
    return {
        label: where(everyone > 0, own / maximum(everyone, 1e-30), 1 / len(heads))
        for label, own in heads.items()
    }
