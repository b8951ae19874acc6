"""A program as loops over strata, so that its code does not grow with their number.

Bundles that follow one another entry by entry share a loop, and pass their values in registers.
All others pass them through a workspace, from which the results are copied last.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from operator import is_

import numpy as np
from llvmlite import ir

from epi_envs.engine.simulation.compiling.emitter import Emitter, beyond
from epi_envs.engine.symbolic.bundles import REDUCTIONS, Bundle, Family, bundles
from epi_envs.engine.symbolic.expr import (
    Expr,
    as_expr,
    maximum,
    minimum,
    named,
    node,
    symbol,
)

# A place is one number: a row times `_MEMORIES`, plus the memory. The first three are the caller's.
_WORKSPACE, _CONSTANTS, _MEMORIES = 3, 4, 8
# The rows of a matrix that are summed side by side, since each sum must wait for itself.
_ABREAST = 8
# So many rows fit in the nearest cache.
_CACHED = 512
_ZERO = as_expr(0)
_WHOLE, _POINTER = ir.IntType(64), ir.PointerType()
_SO_FAR, _TERM, _FACTOR = (symbol(f"@{name}") for name in ("so far", "term", "factor"))
# What a reduction starts from, and how it takes in one more term.
_REDUCING = {
    "dot": (0.0, _SO_FAR + _FACTOR * _TERM),
    "greatest": (-np.inf, maximum(_TERM, _SO_FAR)),
    "least": (np.inf, minimum(_TERM, _SO_FAR)),
}


class Loops:
    """Emits `program`. Its code reads the `tables`, which must live as long as it does."""

    def __init__(
        self,
        emitter: Emitter,
        program: Mapping[tuple[int, int], Expr],
        slots: Mapping[Expr, tuple[int, int]],
        families: Sequence[Family],
        row_length: int,
    ):
        self._emitter, self._builder, self._row_length = emitter, emitter.builder, row_length
        self.tables: list[np.ndarray] = []
        self._heap: list[ir.Value] = []
        self._copies: dict[tuple[int, int], tuple[ir.Value, ir.Value]] = {}
        if not program:
            return
        # What is only moved goes through the workspace too, as its slot may be written first.
        roots = [named("@copy", x) if x in slots or not x.args else x for x in program.values()]
        found = bundles(roots, slots, families)
        loops, rows, height = _scheduled(found, roots)
        self._places = {x: row * _MEMORIES + memory for x, (memory, row) in slots.items()}
        for bundle, first in rows.items():
            for row, x in enumerate(bundle.members, first):
                self._places[x] = row * _MEMORIES + _WORKSPACE
        operands = {x: None for bundle in found for own in bundle.operands for x in own}
        constants = [x for x in {_ZERO: None} | operands if x.op == "constant"]
        self._places |= {x: row * _MEMORIES + _CONSTANTS for row, x in enumerate(constants)}
        numbers = self._kept(np.repeat([x.value for x in constants], row_length))

        workspace = self._allocated(height * row_length)
        self._memories = [*self._builder.function.args, workspace, numbers]
        self._listed = self._builder.alloca(_POINTER, len(self._memories))
        for i, memory in enumerate(self._memories):
            self._builder.store(memory, self._memory_address(_WHOLE(i)))
        for loop in loops:
            if loop[0].op in REDUCTIONS:
                self._reduce(loop[0])
            else:
                self._map(loop, [bundle for bundle in loop if bundle in rows])
        targets = np.array([row * _MEMORIES + memory for memory, row in program])
        with self._counting(len(roots)) as i:
            self._store(self._load(self._placed(roots), i), targets, i)
        for memory in self._heap:
            self._call("free", ir.VoidType(), memory)

    def _map(self, loop: Sequence[Bundle], stored: Sequence[Bundle]) -> None:
        """The loop's body is an expression again, with a symbol for each column that it reads."""
        body: dict[tuple[int, ...], Expr] = {}
        columns: dict[Expr, np.ndarray] = {}

        def operand(column: Sequence[Expr]) -> Expr:
            key = tuple(map(id, column))
            if key not in body and column[0].op == "constant" and len(set(key)) == 1:
                body[key] = column[0]
            elif key not in body:
                body[key] = symbol(f"@column {len(columns)}")
                columns[body[key]] = self._placed(column)
            return body[key]

        for bundle in loop:
            args = [operand(column) for column in zip(*bundle.operands, strict=True)]
            body[tuple(map(id, bundle.members))] = node(bundle.op, args, bundle.value)
        with self._counting(len(loop[0].members)) as i:
            results = [operand(bundle.members) for bundle in stored]
            values = self._computed(results, columns, lambda places: self._load(places, i))
            for bundle, value in zip(stored, values, strict=True):
                self._store(value, self._placed(bundle.members), i)

    def _reduce(self, bundle: Bundle) -> None:
        width, is_dot = max(map(len, bundle.operands)), bundle.op == "dot"
        filled = [
            own + (_ZERO if is_dot else own[0],) * (width - len(own)) for own in bundle.operands
        ]
        places = np.array([self._placed(own) for own in filled])
        if is_dot:
            self._multiply(bundle, places[:, ::2], places[:, 1::2])
        else:
            self._accumulate(bundle, places, None)

    def _multiply(self, bundle: Bundle, factors: np.ndarray, terms: np.ndarray) -> None:
        """A matrix product. A large matrix that is given is read from one lane, if it can be."""
        in_lanes: Callable[..., ir.Value] = partial(self._load, factors)
        rows, memories = np.divmod(factors, _MEMORIES)
        if np.ptp(rows) < _CACHED or np.ptp(memories) or _WORKSPACE in memories:
            self._accumulate(bundle, terms, in_lanes)
            return
        copy, is_shared = self._first_lane(int(factors.min()), int(np.ptp(rows)) + 1)

        def in_copy(*indices: ir.Value) -> ir.Value:
            address = beyond(self._builder, copy, self._entry(rows - rows.min(), indices))
            return self._emitter.repeated(self._builder.load(address, typ=ir.DoubleType()))

        with self._builder.if_else(is_shared) as branches:
            for branch, factor in zip(branches, (in_copy, in_lanes), strict=True):
                with branch:
                    self._accumulate(bundle, terms, factor)

    def _first_lane(self, first: int, count: int) -> tuple[ir.Value, ir.Value]:
        """A copy of one lane of so many rows, and whether the other lanes are the same.

        They nearly always are for a matrix, which then fits in the cache for all its products.
        """
        if (first, count) not in self._copies:
            b, lanes = self._builder, self._emitter.lanes
            copy, before = self._allocated(count), b.block
            with self._counting(count) as i:
                differed = b.phi(bits := ir.IntType(lanes))
                row = self._load(first + _MEMORIES * np.arange(count), i)
                number = b.extract_element(row, _WHOLE(0)) if lanes > 1 else row
                b.store(number, beyond(b, copy, i))
                unequal = b.fcmp_unordered("!=", row, self._emitter.repeated(number))
                differs = b.or_(differed, b.bitcast(unequal, bits))
                differed.add_incoming(bits(0), before)
                differed.add_incoming(differs, b.block)
            self._copies[first, count] = copy, b.icmp_unsigned("==", differs, bits(0))
        return self._copies[first, count]

    def _accumulate(
        self, bundle: Bundle, terms: np.ndarray, factor: Callable[..., ir.Value] | None
    ) -> None:
        """Reduce each row of the places `terms`, each times the `factor` of its row and column."""
        b, (first, onward) = self._builder, _REDUCING[bundle.op]
        count, abreast = len(terms), min(len(terms), _ABREAST)
        with self._counting(-(-count // abreast)) as block:
            # The last block may overlap the one before.
            top, last = b.mul(block, _WHOLE(abreast)), _WHOLE(count - abreast)
            top = b.select(b.icmp_signed("<", top, last), top, last)
            rows, before = [b.add(top, _WHOLE(i)) for i in range(abreast)], b.block
            (start,) = self._computed([as_expr(first)], {})
            with self._counting(terms.shape[1], always=True) as k:
                sums, after = [b.phi(self._emitter.real) for _ in rows], []
                common = self._load(terms[0], k) if (terms == terms[0]).all() else None
                for row, so_far in zip(rows, sums, strict=True):
                    given = {_SO_FAR: so_far, _TERM: common or self._load(terms, row, k)}
                    given |= {_FACTOR: factor(row, k)} if factor else {}
                    after += self._computed([onward], given)
                    so_far.add_incoming(start, before)
                    so_far.add_incoming(after[-1], b.block)
            for row, value in zip(rows, after, strict=True):
                self._store(value, self._placed(bundle.members), row)

    def _computed(
        self,
        roots: Sequence[Expr],
        given: Mapping[Expr, object],
        load: Callable[..., ir.Value] = lambda value: value,
    ) -> list[ir.Value]:
        self._emitter.values = {}
        return self._emitter.computed(roots, given, load)

    @contextmanager
    def _counting(self, count: int, always: bool = False) -> Iterator[ir.Value]:
        """A loop and its index. Unless `always`, a single turn is no loop."""
        if count == 1 and not always:
            yield _WHOLE(0)
            return
        b = self._builder
        before, body, after = b.block, b.append_basic_block(), b.append_basic_block()
        b.branch(body)
        b.position_at_end(body)
        index = b.phi(_WHOLE)
        yield index
        following = b.add(index, _WHOLE(1))
        index.add_incoming(_WHOLE(0), before)
        index.add_incoming(following, b.block)
        b.cbranch(b.icmp_signed("<", following, _WHOLE(count)), body, after)
        b.position_at_end(after)

    def _allocated(self, floats: int) -> ir.Value:
        """On the heap, since a thread's stack can be too small. It begins on a cache line."""
        b = self._builder
        self._heap.append(memory := self._call("malloc", _POINTER, _WHOLE(8 * floats + 64)))
        aligned = b.and_(b.add(b.ptrtoint(memory, _WHOLE), _WHOLE(63)), _WHOLE(-64))
        return b.inttoptr(aligned, _POINTER)

    def _call(self, name: str, result: ir.Type, argument: ir.Value) -> ir.Value:
        module = self._builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(result, [argument.type]), name)
        return self._builder.call(module.globals[name], [argument])

    def _placed(self, exprs: Sequence[Expr]) -> np.ndarray:
        return np.array([self._places[x] for x in exprs])

    def _load(self, places: np.ndarray, *indices: ir.Value) -> ir.Value:
        return self._builder.load(self._address(places, indices), align=8, typ=self._emitter.real)

    def _store(self, value: ir.Value, places: np.ndarray, index: ir.Value) -> None:
        self._builder.store(value, self._address(places, [index]), align=8)

    def _address(self, places: np.ndarray, indices: Sequence[ir.Value]) -> ir.Value:
        """Of the entry of `places` at `indices`: by arithmetic if it is regular, or by a table."""
        b, first = self._builder, int(places.flat[0])
        memories, offsets = places % _MEMORIES, places // _MEMORIES * self._row_length
        memory = self._memories[first % _MEMORIES]
        if (memories != first % _MEMORIES).any():
            memory = b.load(self._memory_address(self._entry(memories, indices)), typ=_POINTER)
        return beyond(b, memory, self._entry(offsets, indices))

    def _entry(self, numbers: np.ndarray, indices: Sequence[ir.Value]) -> ir.Value:
        b, first = self._builder, int(numbers.flat[0])
        steps = [np.diff(numbers, axis=axis).ravel() for axis in range(numbers.ndim)]
        regular = all((its == its[:1]).all() for its in steps)
        table = np.ascontiguousarray(numbers, np.int32)
        strides = [its[:1].sum() for its in steps] if regular else np.array(table.strides) // 4
        found = _WHOLE(first * regular)
        for index, stride in zip(indices, map(int, strides), strict=True):
            found = b.add(found, b.mul(index, _WHOLE(stride))) if stride else found
        if regular:
            return found
        entry = b.gep(self._kept(table), [found], source_etype=ir.IntType(32))
        return b.sext(b.load(entry, typ=ir.IntType(32)), _WHOLE)

    def _memory_address(self, number: ir.Value) -> ir.Value:
        return self._builder.gep(self._listed, [number], source_etype=_POINTER)

    def _kept(self, table: np.ndarray) -> ir.Value:
        same = (x for x in self.tables[-4:] if x.dtype == table.dtype and np.array_equal(x, table))
        self.tables.append(table := next(same, table))
        return self._builder.inttoptr(_WHOLE(table.ctypes.data), _POINTER)


def _scheduled(
    found: Sequence[Bundle], roots: Sequence[Expr]
) -> tuple[list[list[Bundle]], dict[Bundle, int], int]:
    """The loops in order, the first row of each bundle in the workspace, and its height."""
    home = {x: bundle for bundle in found for x in bundle.members}
    stage: dict[Bundle, int] = {}
    # Each bundle's sources, and whether it reads each only entry by entry.
    reads: dict[Bundle, dict[Bundle, bool]] = {}
    for bundle in found:
        own = reads[bundle] = {}
        is_map = bundle.op not in REDUCTIONS
        for column in zip(*bundle.operands, strict=True) if is_map else bundle.operands:
            for source in dict.fromkeys(home[x] for x in column if x in home):
                aligned = len(column) == len(source.members) and all(
                    map(is_, column, source.members)
                )
                fused = is_map and aligned and source.op not in REDUCTIONS
                own[source] = own.get(source, True) and fused
        stage[bundle] = max((stage[x] + (not fused) for x, fused in own.items()), default=0)
    needed = {home[x]: np.inf for x in roots}
    loops: dict[object, list[Bundle]] = defaultdict(list)
    for bundle in sorted(found, key=stage.__getitem__):
        loop = bundle if bundle.op in REDUCTIONS else (stage[bundle], len(bundle.members))
        loops[loop].append(bundle)
        for source in (x for x in reads[bundle] if stage[x] < stage[bundle]):
            needed[source] = max(needed.get(source, 0), stage[bundle])
    # Rows are used again once their last reader is done, so that they stay in the cache.
    rows: dict[Bundle, int] = {}
    holders: dict[int, list[Bundle]] = defaultdict(list)
    height = 0
    for bundle in sorted(needed, key=stage.__getitem__):
        alike = holders[len(bundle.members)]
        if done := next((x for x in alike if needed[x] < stage[bundle]), None):
            alike.remove(done)
            rows[bundle] = rows[done]
        else:
            rows[bundle], height = height, height + len(bundle.members)
        alike.append(bundle)
    return list(loops.values()), rows, height
