"""Turns assignments of expressions into machine code that works on several populations at once.

The code goes straight to llvmlite, numba's backend, as explicit vector instructions. Written out
as Python for numba, it would vectorise only when LLVM's heuristics agree, and take seconds
to compile for each combination of options.
"""

from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import binding, ir

from epi_envs.engine.problem.seeds import SPLITMIX_ROUNDS, SPLITMIX_STEP
from epi_envs.engine.simulation.draws import LAZY, binomial_quantile
from epi_envs.engine.simulation.elementary import EXPANSIONS
from epi_envs.engine.symbolic.expr import Expr, as_expr, held_as_choices, symbol, walk

# A slot is (memory, row). A program takes one pointer a memory, and a row holds one value a lane.
Slot = tuple[int, int]
Program = Mapping[Slot, Expr]
# A program, and the slots from which it reads.
Placed = tuple[Program, Mapping[Expr, Slot]]
MEMORIES = 3


class Compiled:
    """Machine code for `programs`, which read the expressions in `slots` from memory.

    A program reads all that it needs before it writes, so a slot may be both.
    """

    def __init__(self, programs: Mapping[str, Placed], lanes: int):
        module = ir.Module()
        for name, (program, slots) in programs.items():
            _emit_program(module, name, program, slots, lanes)
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_default_triple().create_target_machine(
            cpu=binding.get_host_cpu_name(),
            features=binding.get_host_cpu_features().flatten(),
            opt=1,
            jit=True,
        )
        # The code lives as long as this engine.
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
        self._engine.finalize_object()
        self.addresses = {name: self._engine.get_function_address(name) for name in programs}


def _emit_program(
    module: ir.Module, name: str, program: Program, slots: Mapping[Expr, Slot], lanes: int
) -> None:
    pointer = ir.PointerType()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [pointer] * MEMORIES), name)
    emitter = _Emitter(function, lanes)
    builder = emitter.builder

    def address(slot: Slot) -> ir.Value:
        memory, row = slot
        offset = [ir.IntType(64)(row * lanes)]
        return builder.gep(function.args[memory], offset, source_etype=ir.DoubleType())

    for expr in walk(program.values(), slots):
        if expr in slots:
            emitter.values[expr] = builder.load(address(slots[expr]), align=8, typ=emitter.real)
        else:
            emitter.emit(expr)
    for slot, expr in program.items():
        builder.store(emitter.values[expr], address(slot), align=8)
    builder.ret_void()


class _Ends:
    """Where a walk stops: at what has been emitted, and at a choice that emits its own parts."""

    def __init__(self, emitted: Mapping[Expr, ir.Value]):
        self._emitted = emitted

    def __contains__(self, expr: Any) -> bool:
        return expr in self._emitted or expr.value == LAZY


class _Emitter:
    """Appends the instructions of one node after another to a function."""

    def __init__(self, function: ir.Function, lanes: int):
        function.attributes.add("nounwind")
        function.attributes.alignstack = 64  # or every spilled vector straddles two cache lines
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.lanes = lanes
        self.real = self._wide(ir.DoubleType())
        self.whole = self._wide(ir.IntType(64))
        self.values: dict[Expr, ir.Value] = {}

    def emit(self, expr: Expr) -> None:
        if expr.op == "constant":
            self.values[expr] = self._constant(self.real, expr.value)
        elif expr.op in EXPANSIONS:
            self.values[expr] = self.emit_all(EXPANSIONS[expr.op](*expr.args))
        elif expr.op == "held":
            self.values[expr] = self.emit_all(as_expr(held_as_choices(*expr.args, *expr.value)))
        elif expr.value == LAZY:
            self.values[expr] = self._lazy(expr.args[0])
        else:
            self.values[expr] = self._fused(expr) or self._operation(expr)

    def emit_all(self, root: Expr) -> ir.Value:
        for expr in walk([root], _Ends(self.values)):
            if expr not in self.values:
                self.emit(expr)
        return self.values[root]

    def _lazy(self, choice: Expr) -> ir.Value:
        """Each branch is computed only if some lane takes it, which changes no lane's result."""
        b = self.builder
        less = b.fcmp_ordered("<", *map(self.emit_all, choice.args[:2]))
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
            "uniform": self._uniform,
            "binomial": lambda *args: b.call(self._binomial(), args),
        }
        return operations[expr.op](*(self.values[arg] for arg in expr.args))

    def _two_to_the(self, power: ir.Value) -> ir.Value:
        b = self.builder
        biased = b.add(b.fptosi(power, self.whole), self._bits(1023))
        return b.bitcast(b.shl(biased, self._bits(52)), self.real)

    def _binary_exponent(self, x: ir.Value) -> ir.Value:
        b = self.builder
        biased = b.lshr(b.bitcast(x, self.whole), self._bits(52))
        return b.sitofp(b.sub(biased, self._bits(1023)), self.real)

    def _uniform(self, key: ir.Value, step: ir.Value, index: ir.Value) -> ir.Value:
        """The streams of `seeds`, inside the kernel."""
        b = self.builder
        z = b.fptosi(key, self.whole)
        for count, stride in ((step, (SPLITMIX_STEP << 32) % 2**64), (index, SPLITMIX_STEP)):
            z = b.add(z, b.mul(b.fptosi(count, self.whole), self._bits(stride)))
        for shift, factor in SPLITMIX_ROUNDS:
            z = b.mul(b.xor(z, b.lshr(z, self._bits(shift))), self._bits(factor))
        odd = b.or_(b.lshr(z, self._bits(11)), self._bits(1))
        return b.fmul(b.sitofp(odd, self.real), self._constant(self.real, 2.0**-53))

    def _binomial(self) -> ir.Function:
        module = self.builder.module
        if "binomial" not in module.globals:
            function = ir.Function(module, ir.FunctionType(self.real, [self.real] * 3), "binomial")
            inner = _Emitter(function, self.lanes)
            arguments = [symbol(f"@binomial{i}") for i in range(3)]
            inner.values.update(zip(arguments, function.args, strict=True))
            inner.builder.ret(inner.emit_all(binomial_quantile(*arguments)))
        return module.globals["binomial"]

    def _intrinsic(self, name: str, *args: ir.Value) -> ir.Value:
        module = self.builder.module
        full_name = f"llvm.{name}.{f'v{self.lanes}' if self.lanes > 1 else ''}f64"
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
