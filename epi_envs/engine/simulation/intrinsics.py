"""What the driver needs and numba's Python cannot say: calls by address, and vector moves."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

# A tile has one lane, or a multiple of this many.
VECTOR = 8
BLOCK_ROWS = 4

_DOUBLES = ir.VectorType(ir.DoubleType(), VECTOR)


@intrinsic
def run_program(context: Any, program: Any, state: Any, parameters: Any, scratch: Any) -> Any:
    """Call the machine code at the address `program` with three addresses."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer()
        builder.call(
            builder.inttoptr(args[0], kind), [builder.inttoptr(a, pointer) for a in args[1:]]
        )

    return numba.void(*[numba.intp] * 4), generate


@intrinsic
def copy_vector(context: Any, source: Any, target: Any) -> Any:
    """Copy `VECTOR` floats between two addresses. A loop would spend longer on its own checks."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        _store(builder, _load(builder, args[0]), args[1])

    return numba.void(numba.intp, numba.intp), generate


@intrinsic
def any_positive(context: Any, source: Any) -> Any:
    """Whether any of `VECTOR` floats at an address is above 0."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", _load(builder, args[0]), _DOUBLES([0.0] * VECTOR))
        bits = ir.IntType(VECTOR)
        return builder.icmp_unsigned("!=", builder.bitcast(above, bits), bits(0))

    return numba.boolean(numba.intp), generate


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Ask for the cache line at an address, which need not exist, without waiting for it."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(args[0], pointer), flag(0), flag(2), flag(1)])

    return numba.void(numba.intp), generate


@intrinsic
def transpose_block(context: Any, source: Any, stride: Any, target: Any, target_stride: Any) -> Any:
    """Copy float64 [`BLOCK_ROWS`, `VECTOR`] to float32 [`VECTOR`, `BLOCK_ROWS`]."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        source, stride, target, target_stride = args

        def picked(first: ir.Value, second: ir.Value, places: list[int]) -> ir.Value:
            mask = ir.VectorType(ir.IntType(32), len(places))(places)
            return builder.shuffle_vector(first, second, mask)

        def zipped(first: ir.Value, second: ir.Value) -> ir.Value:
            size = first.type.count
            return picked(first, second, [i + skip for i in range(size) for skip in (0, size)])

        rows = []
        for _ in range(BLOCK_ROWS):
            rows.append(
                builder.fptrunc(_load(builder, source), ir.VectorType(ir.FloatType(), VECTOR))
            )
            source = builder.add(source, stride)
        block = zipped(zipped(rows[0], rows[2]), zipped(rows[1], rows[3]))
        for first in range(0, VECTOR * BLOCK_ROWS, BLOCK_ROWS):
            _store(builder, picked(block, block, [*range(first, first + BLOCK_ROWS)]), target)
            target = builder.add(target, target_stride)

    return numba.void(*[numba.intp] * 4), generate


def _load(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.load(builder.inttoptr(address, _DOUBLES.as_pointer()), align=8)


def _store(builder: ir.IRBuilder, vector: ir.Value, address: ir.Value) -> None:
    builder.store(vector, builder.inttoptr(address, vector.type.as_pointer()), align=4)
