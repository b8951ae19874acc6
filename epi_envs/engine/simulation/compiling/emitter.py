"""The vector instructions for each operation, on several populations at once."""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from llvmlite import ir

from epi_envs.engine.problem.seeds import SPLITMIX_ROUNDS, SPLITMIX_STEP
from epi_envs.engine.simulation.draws import LAZY, binomial_quantile, surplus
from epi_envs.engine.simulation.elementary import EXPANSIONS, SINGLE_EXPANSIONS
from epi_envs.engine.symbolic.expr import (
    Expr,
    apply,
    as_expr,
    factor_pairs,
    held_as_choices,
    log,
    symbol,
    total,
    walk,
)

# The most lanes in one call of the binomial draw.
_DRAWN = 16


def _together(nodes: Sequence[Expr], most: int) -> Iterator[list[Expr]]:
    """The binomial draws among `nodes` in order, with up to `most` independent ones together.

    A draw is a long chain of instructions that each wait for the last, so several cost little more.
    """
    depth: dict[Expr, int] = {}
    rounds: dict[int, list[Expr]] = defaultdict(list)
    for expr in nodes:
        depth[expr] = max((depth.get(arg, 0) for arg in expr.args), default=0)
        if expr.op == "binomial":
            depth[expr] += 1
            rounds[depth[expr]].append(expr)
    for _, draws in sorted(rounds.items()):
        yield from (draws[i : i + most] for i in range(0, len(draws), most))


def beyond(builder: ir.IRBuilder, memory: ir.Value, floats: ir.Value | int) -> ir.Value:
    count = ir.IntType(64)(floats) if isinstance(floats, int) else floats
    return builder.gep(memory, [count], source_etype=ir.DoubleType())


def entered(function: ir.Function) -> ir.IRBuilder:
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64  # or every spilled vector straddles two cache lines
    return ir.IRBuilder(function.append_basic_block())


class _Ends:
    """Where a walk stops: at what has been emitted, and at a choice that emits its own parts."""

    def __init__(self, emitted: Mapping[Expr, ir.Value]):
        self._emitted = emitted

    def __contains__(self, expr: Any) -> bool:
        return expr in self._emitted or expr.value == LAZY


class Emitter:
    """Appends the instructions of one node after another to a function."""

    def __init__(self, builder: ir.IRBuilder, lanes: int, single: bool = False):
        self.builder, self.lanes = builder, lanes
        self._size, self._mantissa, self._bias = (32, 23, 127) if single else (64, 52, 1023)
        self._expansions = SINGLE_EXPANSIONS if single else EXPANSIONS
        self.real = self._wide(ir.FloatType() if single else ir.DoubleType())
        self.whole = self._wide(ir.IntType(self._size))
        self.values: dict[Expr, ir.Value] = {}

    def computed(
        self, roots: Sequence[Expr], given: Mapping[Expr, Any], load: Callable[[Any], ir.Value]
    ) -> list[ir.Value]:
        """The values of `roots`. Each expression in `given` is read by `load` from its place."""

        def emit(exprs: Iterable[Expr]) -> None:
            for expr in walk(exprs, ChainMap(self.values, given)):  # type: ignore[arg-type]
                if expr in self.values:
                    continue
                if expr in given:
                    self.values[expr] = load(given[expr])
                else:
                    self.emit(expr)

        for draws in _together(walk(roots, given), 1 if self.lanes == 1 else _DRAWN // self.lanes):
            emit(arg for draw in draws for arg in draw.args)
            self.draw(draws)
        emit(roots)
        return [self.values[root] for root in roots]

    def emit(self, expr: Expr) -> None:
        if expr.op == "constant":
            self.values[expr] = self._constant(self.real, expr.value)
        elif expr.op in self._expansions:
            self.values[expr] = self.emit_all(self._expansions[expr.op](*expr.args))
        elif expr.op == "uniform":
            self.values[expr] = self._uniform(*expr.args)
        elif expr.op == "held":
            self.values[expr] = self.emit_all(as_expr(held_as_choices(expr.args[0], *expr.value)))
        elif expr.op == "dot":
            self.values[expr] = self.emit_all(total(a * x for a, x in factor_pairs(expr.args)))
        elif expr.value == LAZY:
            self.values[expr] = self._lazy(expr.args[0])
        else:
            self.values[expr] = self._fused(expr) or self._operation(expr)

    def emit_all(self, root: Expr) -> ir.Value:
        for expr in walk([root], _Ends(self.values)):
            if expr not in self.values:
                self.emit(expr)
        return self.values[root]

    def repeated(self, number: ir.Value) -> ir.Value:
        """One number in every lane."""
        if self.lanes == 1:
            return number
        b, index = self.builder, ir.IntType(32)
        first = b.insert_element(self.real(ir.Undefined), number, index(0))
        return b.shuffle_vector(first, first, ir.VectorType(index, self.lanes)(None))

    def _lazy(self, choice: Expr) -> ir.Value:
        """Each branch is computed only if some lane takes it, which changes no lane's result."""
        b = self.builder
        less = b.fcmp_ordered("<", *map(self.emit_all, choice.args[:2]))
        if choice.args[3] in walk(choice.args[2:3], self.values):  # needed either way
            self.emit_all(choice.args[3])
        branches = []
        for taken, branch in zip((less, b.not_(less)), choice.args[2:], strict=True):
            if branch in self.values:
                branches.append(self.values[branch])
                continue
            bits, before, outside = ir.IntType(self.lanes), b.block, dict(self.values)
            with b.if_then(b.icmp_unsigned("!=", b.bitcast(taken, bits), bits(0))):
                value, inside = self.emit_all(branch), b.block
            self.values = outside
            branches.append(either := b.phi(self.real))
            either.add_incoming(value, inside)
            either.add_incoming(self._constant(self.real, 0.0), before)
        return b.select(less, *branches)

    def _fused(self, expr: Expr) -> ir.Value | None:
        """a·b ± c in one instruction. Left to LLVM, rounding could differ with the lane count."""
        if expr.op not in ("add", "sub"):
            return None
        for side in (1, 0):
            product, other = expr.args[side], self.values[expr.args[1 - side]]
            # A product that was read from memory has no factors at hand.
            if product.op == "mul" and not isinstance(self.values[product], ir.LoadInstr):
                a, b = (self.values[factor] for factor in product.args)
                if expr.op == "sub" and side == 1:
                    a = self.builder.fneg(a)
                elif expr.op == "sub":
                    other = self.builder.fneg(other)
                return self._intrinsic("fmuladd", a, b, other)
        return None

    def _operation(self, expr: Expr) -> ir.Value:
        b = self.builder
        operations: dict[str, Callable[..., ir.Value]] = {
            "named": lambda x: x,
            "add": b.fadd,
            "sub": b.fsub,
            "mul": b.fmul,
            "reciprocal": lambda x: b.fdiv(self._constant(self.real, 1.0), x),
            "sqrt": lambda x: self._intrinsic("sqrt", x),
            "floor": lambda x: self._intrinsic("floor", x),
            "if_less": lambda x, y, *branches: b.select(b.fcmp_ordered("<", x, y), *branches),
            "two_to_the": self._two_to_the,
            "binary_exponent": self._binary_exponent,
            "surplus": partial(self._in_single, surplus),
            "single_log": partial(self._in_single, log),
        }
        return operations[expr.op](*(self.values[arg] for arg in expr.args))

    def _two_to_the(self, power: ir.Value) -> ir.Value:
        b = self.builder
        biased = b.add(b.fptosi(power, self.whole), self._bits(self._bias))
        return b.bitcast(b.shl(biased, self._bits(self._mantissa)), self.real)

    def _binary_exponent(self, x: ir.Value) -> ir.Value:
        b = self.builder
        biased = b.lshr(b.bitcast(x, self.whole), self._bits(self._mantissa))
        return b.sitofp(b.sub(biased, self._bits(self._bias)), self.real)

    def _uniform(self, key: Expr, step: Expr, index: Expr) -> ir.Value:
        """SplitMix64, as in `seeds`, without its last round, which stirs only the lowest bits."""
        b, skipped = self.builder, 0
        # A leap's numbers differ by a constant, so they share all but one addition.
        if index.op == "add" and index.args[1].op == "constant" and index.args[0] in self.values:
            index, skipped = index.args[0], int(index.args[1].value)
        z = b.fptosi(self.values[key], self.whole)
        for count, stride in ((step, SPLITMIX_STEP << 32), (index, SPLITMIX_STEP)):
            jumps = b.fptosi(self.values[count], self.whole)
            z = b.add(z, b.mul(jumps, self._bits(stride % 2**64)))
        z = b.add(z, self._bits(skipped * SPLITMIX_STEP % 2**64))
        for shift, factor in SPLITMIX_ROUNDS[:-1]:
            z = b.mul(b.xor(z, b.lshr(z, self._bits(shift))), self._bits(factor))
        from_one_to_two = b.or_(b.lshr(z, self._bits(12)), self._bits(1023 << 52))
        return b.fsub(
            b.bitcast(from_one_to_two, self.real), self._constant(self.real, 1 - 2.0**-53)
        )

    def draw(self, draws: Sequence[Expr]) -> None:
        """Emit independent binomial draws as one call, with their lanes side by side."""
        b, lanes = self.builder, self.lanes
        count = 1 << (len(draws) - 1).bit_length()

        def picked(first: ir.Value, second: ir.Value, places: range) -> ir.Value:
            mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
            return b.shuffle_vector(first, second, mask)

        def joined(parts: Sequence[ir.Value]) -> ir.Value:
            if len(parts) == 1:
                return parts[0]
            half = len(parts) // 2
            return picked(joined(parts[:half]), joined(parts[half:]), range(len(parts) * lanes))

        padded = [[self.values[arg] for arg in draw.args] for draw in [*draws, *draws][:count]]
        counts = b.call(self._binomial(count * lanes), [*map(joined, zip(*padded, strict=True))])
        for i, draw in enumerate(draws):
            own = range(i * lanes, (i + 1) * lanes)
            self.values[draw] = counts if count == 1 else picked(counts, counts, own)

    def _binomial(self, lanes: int) -> ir.Function:
        module, name = self.builder.module, f"binomial{lanes}"
        if name not in module.globals:
            real = ir.VectorType(ir.DoubleType(), lanes) if lanes > 1 else ir.DoubleType()
            function = ir.Function(module, ir.FunctionType(real, [real] * 3), name)
            inner = Emitter(entered(function), lanes)
            trials, probability, chance = arguments = [symbol(f"@binomial{i}") for i in range(3)]
            inner.values.update(zip(arguments, function.args, strict=True))
            count = binomial_quantile(trials, probability, chance, partial(apply, "surplus"))
            inner.builder.ret(inner.emit_all(count))
        return module.globals[name]

    def _in_single(self, function: Callable[..., Expr], *args: ir.Value) -> ir.Value:
        inner = Emitter(self.builder, self.lanes, single=True)
        arguments = [symbol(f"@single{i}") for i in range(len(args))]
        for argument, value in zip(arguments, args, strict=True):
            inner.values[argument] = self.builder.fptrunc(value, inner.real)
        return self.builder.fpext(inner.emit_all(function(*arguments)), self.real)

    def _intrinsic(self, name: str, *args: ir.Value) -> ir.Value:
        module = self.builder.module
        full_name = f"llvm.{name}.{f'v{self.lanes}' if self.lanes > 1 else ''}f{self._size}"
        if full_name not in module.globals:
            ir.Function(module, ir.FunctionType(self.real, [self.real] * len(args)), full_name)
        return self.builder.call(module.globals[full_name], args)

    def _wide(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.lanes) if self.lanes > 1 else element

    def _constant(self, kind: ir.Type, value: Any) -> ir.Value:
        if self.lanes == 1:
            return ir.Constant(kind, value)
        # Spelled out lane by lane, constants would be most of the text that LLVM has to parse.
        splat = ir.FormattedConstant(kind.element, f"splat ({kind.element(value)})")
        splat.type = kind  # given to the constructor, a vector type would repeat the text
        return splat

    def _bits(self, value: int) -> ir.Value:
        return self._constant(self.whole, value)
