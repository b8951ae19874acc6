"""Turns assignments of expressions into machine code that works on several populations at once.

The code goes straight to llvmlite, numba's backend, as explicit vector instructions. Written out
as Python for numba, it would vectorise only when LLVM's heuristics agree, and take seconds
to compile for each combination of options.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from llvmlite import binding, ir

from epi_envs.engine.problem.declaration import Model
from epi_envs.engine.problem.families import families
from epi_envs.engine.simulation.compiling.emitter import Emitter, beyond, entered
from epi_envs.engine.simulation.compiling.strata_loops import Loops
from epi_envs.engine.symbolic.bundles import Family, families_among
from epi_envs.engine.symbolic.expr import (
    Expr,
    walk,
)

# A slot is (memory, row). A program takes one pointer a memory, and a row holds one value a lane.
Slot = tuple[int, int]
Program = Mapping[Slot, Expr]
# A program, and the slots from which it reads.
Placed = tuple[Program, Mapping[Expr, Slot]]
_PROGRAM = ir.FunctionType(ir.VoidType(), [ir.PointerType()] * 3)
# Without AVX-512, more lanes than these spill out of the registers, so a tile takes several passes.
# Draws are the exception: they work in single precision, and wait for one another.
_NARROW = 4
# Up to so many operations in the flows, code written out for each stratum compiles in seconds, and
# runs up to twice as fast as loops.
_WRITTEN_OUT = 2500


class Compiled:
    """Machine code for `programs`, which read the expressions in `slots` from memory.

    A program reads all that it needs before it writes, so a slot may be both. Given the `arrays`
    among those expressions, it loops over them.
    """

    def __init__(self, programs: Mapping[str, Placed], lanes: int, arrays: Sequence[Family] = ()):
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        features = binding.get_host_cpu_features()
        module = ir.Module()
        self._tables: list[np.ndarray] = []  # which the loops read by address
        for name, (program, slots) in programs.items():
            draws = any(expr.op == "binomial" for expr in walk(program.values(), slots))
            width = lanes if draws or features.get("avx512f") else min(lanes, _NARROW)
            part = ir.Function(module, _PROGRAM, f"{name} part")
            emitter = Emitter(entered(part), width)
            if arrays:
                readable = [[x for x in family if x in slots] for family in arrays]
                self._tables += Loops(emitter, program, slots, readable, lanes).tables
            else:
                _emit_straight(emitter, program, slots, lanes)
            emitter.builder.ret_void()
            _emit_passes(module, name, part, range(0, lanes, width))
        machine = binding.Target.from_default_triple().create_target_machine(
            cpu=binding.get_host_cpu_name(), features=features.flatten(), opt=1, jit=True
        )
        # Or LLVM makes a masked store of a value that may stay as it is, which is slow on AMD.
        text = str(module).replace("  store <", "  store volatile <")
        # The code lives as long as this engine.
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(text), machine)
        self._engine.finalize_object()
        self.addresses = {name: self._engine.get_function_address(name) for name in programs}


def arrays_among(model: Model, exprs: Iterable[Expr]) -> list[list[Expr]]:
    """The families of `exprs` over which to loop, or none if `model` is better written out."""
    nodes = walk(flow.people for flow in model.flows)
    if sum(len(x.args) - 1 for x in nodes if x.args) <= _WRITTEN_OUT:
        return []
    exprs = list(exprs)
    found = families_among(exprs, families(model, (x for x in exprs if x.op == "symbol")))
    return [family for family in found if len(family) > 1]


def _emit_passes(module: ir.Module, name: str, part: ir.Function, first_lanes: range) -> None:
    function = ir.Function(module, _PROGRAM, name)
    builder = ir.IRBuilder(function.append_basic_block())
    for lane in first_lanes:
        builder.call(part, [beyond(builder, memory, lane) for memory in function.args], tail=True)
    builder.ret_void()


def _emit_straight(
    emitter: Emitter, program: Program, slots: Mapping[Expr, Slot], row_length: int
) -> None:
    builder = emitter.builder

    def address(slot: Slot) -> ir.Value:
        memory, row = slot
        return beyond(builder, builder.function.args[memory], row * row_length)

    def load(slot: Slot) -> ir.Value:
        return builder.load(address(slot), align=8, typ=emitter.real)

    values = emitter.computed(list(program.values()), slots, load)
    for slot, value in zip(program, values, strict=True):
        builder.store(value, address(slot), align=8)
