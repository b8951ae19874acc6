"""Finds the arrays in a graph: the nodes that do the same thing in each stratum.

Every rule of a step is stated on single expressions. A backend asks here which of them it may
compute together, as one loop or one array operation. Any answer gives the same values, so a model
whose strata differ in form is only slower.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epi_envs.engine.symbolic.expr import LONG, Expr, as_expr, walk

# Expressions that are given, and that stand for one quantity in each stratum.
Family = Sequence[Expr]
REDUCTIONS = ("dot", "greatest", "least")
_Operands = tuple[Expr, ...]
_CONSTANT = -1
_PLUS, _MINUS = as_expr(1), as_expr(-1)


@dataclass(frozen=True, eq=False)
class Bundle:
    """Nodes of one operation, none of which needs another. Each has its own `operands`.

    A long sum is one `dot` here, and a long maximum or minimum one `greatest` or `least`.
    """

    op: str
    value: Any
    members: list[Expr]
    operands: list[_Operands]


def bundles(
    roots: Iterable[Expr], given: Container[Expr], families: Iterable[Family]
) -> list[Bundle]:
    """All that `roots` need but constants and what is `given`, each after those that it reads."""
    roots, families = list(roots), [family for family in families if len(family) > 1]
    order = walk(roots, given)
    computed = [x for x in order if x not in given and x.op != "constant"]
    for x in (x for x in computed if x.op == "symbol"):
        raise KeyError(f"no value for the symbol {x.value}")
    if not families:
        return [Bundle(x.op, x.value, [x], [x.args]) for x in computed]
    places = _Places(order, given, families)
    chains = _Chains(roots, computed)
    kinds: dict[Hashable, int] = {}
    kind = dict(places.array)
    alike: dict[int, list[Expr]] = defaultdict(list)
    for x in computed:
        chains.fold(x, kind)
        if x in chains.folded or x.op == "dot":
            op, operands = chains.folded.get(x, (x.op, x.args))
            key: Hashable = op, frozenset([kind[y] for y in operands])
        else:
            key = x.op, _value(x), *[kind[y] for y in x.args]
        kind[x] = kinds.setdefault(key, places.count + 1 + len(kinds))
        alike[kind[x]].append(x)
    found = []
    for nodes in alike.values():
        if nodes := [x for x in nodes if x not in chains.inner]:
            op, _ = chains.folded.get(nodes[0], (nodes[0].op, ()))
            operands_of = {x: chains.folded.get(x, (op, x.args))[1] for x in nodes}
            for members in places.divided(op, operands_of):
                value = _value(members[0])
                found.append(Bundle(op, value, members, [operands_of[x] for x in members]))
    return found


def families_among(exprs: Sequence[Expr], families: Iterable[Family]) -> list[list[Expr]]:
    """`exprs` in families of their own, given those of the symbols. Each is in exactly one."""
    known, wanted = list(families), dict.fromkeys(exprs)
    if all(len(family) == 1 for family in known):
        return [[x] for x in wanted]
    symbols = {x for x in walk(exprs) if x.op == "symbol"}
    known += [bundle.members for bundle in bundles(exprs, symbols, known)]
    found = [own for family in known if (own := [x for x in family if x in wanted])]
    placed = {x for family in found for x in family}
    return found + [[x] for x in wanted if x not in placed]


def _value(expr: Expr) -> Any:
    return None if expr.op == "named" else expr.value


class _Places:
    """The `array` that holds each node, and its index there."""

    def __init__(self, order: Sequence[Expr], given: Container[Expr], families: Sequence[Family]):
        self.array: dict[Expr, int] = defaultdict(lambda: _CONSTANT)
        self._index: dict[Expr, int] = defaultdict(int)
        # The arrays whose entries follow no stratum, such as the weights of a method's stages.
        self._unstratified = {_CONSTANT}
        self.count = 0
        for family in families:
            self._add(family, stratified=True)
        for x in order:
            if x.op == "constant":
                self.array[x] = _CONSTANT
            elif x in given and x not in self.array:
                self._add([x], stratified=False)
        self.array |= dict.fromkeys((_PLUS, _MINUS), _CONSTANT)

    def divided(self, op: str, operands: dict[Expr, _Operands]) -> Iterator[list[Expr]]:
        """Nodes of one form, in groups that read the same arrays, and in those arrays' order."""
        array, index, is_reduction = self.array, self._index, op in REDUCTIONS
        groups: dict[Hashable, list[Expr]] = defaultdict(list)
        for x, own in operands.items():
            groups[(frozenset if is_reduction else tuple)([array[y] for y in own])].append(x)
        for group in groups.values():
            sources = [array[y] for y in operands[group[0]]]
            stratified = not self._unstratified.issuperset(sources)
            if is_reduction:
                # A matrix and its transpose go through their entries with different strides.
                strides = {x: index[operands[x][-2]] - index[operands[x][0]] for x in group}
                parts = _evenly(group, strides)
            else:
                parts = [group]
                # Half of each S and twice each S are two arrays. Each times its own number is one.
                for i in (i for i, source in enumerate(sources) if source in self._unstratified):
                    factors = {x: operands[x][i] for x in group}
                    parts = [half for part in parts for half in _evenly(part, factors)]
            for part in parts:
                places = [[index[y] for y in operands[x][:4]] for x in part]
                leading = max(zip(*places, strict=False), key=lambda column: len(set(column)))
                part.sort(key=dict(zip(part, leading, strict=True)).__getitem__)
                for members in [part] if len(part) >= LONG else [[x] for x in part]:
                    self._add(members, stratified and len(members) > 1)
                    yield members

    def _add(self, members: Family, stratified: bool) -> None:
        self.count += 1
        if not stratified:
            self._unstratified.add(self.count)
        for i, x in enumerate(members):
            self.array[x], self._index[x] = self.count, i


def _evenly(nodes: list[Expr], keys: Mapping[Expr, Hashable]) -> list[list[Expr]]:
    """`nodes` by their `keys`, if that makes a few long arrays of them, and otherwise whole."""
    parts: dict[Hashable, list[Expr]] = defaultdict(list)
    for x in nodes:
        parts[keys[x]].append(x)
    even = len(parts) <= LONG and min(map(len, parts.values())) >= LONG
    return list(parts.values()) if even else [nodes]


class _Chains:
    """Sums, maxima and minima over strata, which were built one term after another.

    `folded` has the operation and operands of each, and `inner` the links that nothing else reads.
    """

    def __init__(self, roots: Sequence[Expr], computed: Sequence[Expr]):
        self.folded: dict[Expr, tuple[str, _Operands]] = {}
        self.inner: set[Expr] = set()
        self._op = {x: op for x in computed if (op := _link(x))}
        uses = Counter(roots)
        uses.update([y for x in computed for y in (x.args[:2] if x in self._op else x.args)])
        self._links: set[Expr] = set()
        self._length: dict[Expr, int] = {}
        for x, op in self._op.items():
            self._length[x] = 2
            for y in x.args[:2]:
                if uses[y] == 1 and self._op.get(y) == op:
                    self._links.add(y)
                    self._length[x] += self._length[y] - 1

    def fold(self, top: Expr, kind: dict[Expr, int]) -> None:
        """If `top` ends a chain in which many terms are of one `kind`."""
        if self._length.get(top, 0) < LONG or top in self._links:
            return
        terms, inner, pending = [], [], [(top, True)]
        while pending:
            x, plus = pending.pop()
            if x is top or x in self._links:
                inner.append(x)
                pending += [(x.args[1], plus != (x.op == "sub")), (x.args[0], plus)]
            else:
                terms.append((_PLUS if plus else _MINUS, x))
        if max(Counter(kind[x] for _, x in terms).values()) >= LONG:
            op = self._op[top]
            operands = (y for term in terms for y in (term if op == "dot" else term[1:]))
            self.folded[top] = op, tuple(operands)
            self.inner.update(inner[1:])


def _link(expr: Expr) -> str | None:
    """The reduction of which `expr` could be a step."""
    if expr.op in ("add", "sub"):
        return "dot"
    if expr.op != "if_less":
        return None
    a, b, then, otherwise = expr.args
    if then is b and otherwise is a:
        return "greatest"
    return "least" if then is a and otherwise is b else None
