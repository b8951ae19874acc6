"""The numba loop that takes a batch through one step, tile by tile.

A tile is as many populations as a kernel has lanes. Memory is laid out [tile, row, lane], so a
tile stays in the processor's nearest cache through all its substeps. The loop is the same for
every model, and calls the model's programs by address.
"""

import numba
import numpy as np

from epi_envs.engine.simulation.intrinsics import (
    BLOCK_ROWS,
    VECTOR,
    any_positive,
    copy_vector,
    prefetch,
    run_program,
    transpose_block,
)
from epi_envs.engine.simulation.jit import jit

DERIVE, RESET, BEGIN, SUBSTEP, LEAP, BISECT, FINISH = range(7)
REMAINING, DUE, PRESSING, SCALE, STRIDE, UNSETTLED = range(6)
FAULT, FAULT_TIME, BROKEN, REQUESTS = range(6, 10)
# A lever's request is clip(OFFSET + SLOPE·action + CARRY·previous level, LOW, HIGH).
OFFSET, SLOPE, CARRY, LOW, HIGH = range(5)
OK, TOO_STIFF, NOT_FINITE, NEGATIVE = range(4)


@jit
def first_invalid(actions: np.ndarray, low: float, high: float, whole: bool) -> int:
    """The first entry that is NaN, out of range or wrongly fractional, or −1."""
    first = len(actions)
    for i in range(len(actions)):  # with no early exit, this loop vectorises
        action = actions[i]
        valid = (low <= action) & (action <= high) & ((action == np.floor(action)) | (not whole))
        first = min(first, len(actions) if valid else i)
    return first if first < len(actions) else -1


@jit
def derive(programs: np.ndarray, parameters: np.ndarray) -> None:
    """Fill in the rows of `parameters` that follow from the others."""
    for tile in range(parameters.shape[0]):
        rates = np.intp(parameters.ctypes.data) + tile * parameters.strides[0]
        run_program(programs[DERIVE], 0, rates, 0)


@jit
def advance(
    programs: np.ndarray,
    state: np.ndarray,
    parameters: np.ndarray,
    scratch: np.ndarray,
    decoding: np.ndarray,
    table: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    results: np.ndarray,
    first_tile: int,
    end_tile: int,
    max_substeps: int,
    budgeted: bool,
) -> int:
    """Step the tiles in the range, or reset them when there are no `actions`. Returns a status.

    Actions index the rows of `table` if it has any. `parameters` may have one tile for all.
    `results` has room for whole tiles.
    """
    count, width = observations.shape
    levers, lanes = decoding.shape[0], state.shape[2]
    work = np.intp(scratch.ctypes.data)
    seen = REQUESTS + levers
    finite = True
    for tile in range(first_tile, end_tile):
        own = np.intp(state.ctypes.data) + tile * state.strides[0]
        rates = np.intp(parameters.ctypes.data)
        if parameters.shape[0] > 1:
            rates += tile * parameters.strides[0]
            # With parameters of its own for each population, a batch outgrows the caches.
            for skip in range(0, parameters.strides[0], 64):
                prefetch(rates + parameters.strides[0] + skip)
            for skip in range(0, state.strides[0], 64):
                prefetch(own + state.strides[0] + skip)
        used = np.uintp(min(lanes, count - tile * lanes))

        if actions.shape[0] == 0:
            run_program(programs[RESET], own, rates, work)
        else:
            _request(decoding, table, actions, state, scratch, tile, used)
            if budgeted:
                through = _afford(programs, own, rates, scratch, max_substeps)
            else:
                through = _integrate(programs, own, rates, scratch, max_substeps)
            if _any(scratch, FAULT):
                return NEGATIVE
            if not through:
                return TOO_STIFF
            run_program(programs[FINISH], own, rates, work)
            for row in range(results.shape[0]):
                if lanes == 1:
                    results[row, tile] = scratch[seen + width + row, 0]
                    continue
                source = work + (seen + width + row) * scratch.strides[0]
                target = np.intp(results.ctypes.data) + row * results.strides[0] + 8 * tile * lanes
                for skip in range(0, 8 * lanes, 8 * VECTOR):
                    copy_vector(source + skip, target + skip)
            finite &= not _any(scratch, BROKEN)

        _observe(scratch, seen, observations, tile * lanes, np.intp(used))
    return OK if finite else NOT_FINITE


@numba.njit(error_model="numpy", forceinline=True, _nrt=False)
def _request(
    decoding: np.ndarray,
    table: np.ndarray,
    actions: np.ndarray,
    state: np.ndarray,
    scratch: np.ndarray,
    tile: int,
    used: int,
) -> None:
    """Decode a tile's actions. Spare lanes repeat the last, so they need no more substeps."""
    lanes = np.uintp(scratch.shape[1])
    base, last = np.uintp(tile) * lanes, np.uintp(used) - np.uintp(1)
    for j in range(decoding.shape[0]):
        offset, slope, carry = decoding[j, OFFSET], decoding[j, SLOPE], decoding[j, CARRY]
        low, high = decoding[j, LOW], decoding[j, HIGH]
        if table.shape[0] and not carry:
            for lane in range(lanes):
                action = np.intp(actions[base + np.minimum(lane, last), 0])
                scratch[REQUESTS + j, lane] = table[np.uintp(action), j]
            continue
        for lane in range(lanes):
            i = base + np.minimum(lane, last)
            if table.shape[0]:
                request = table[np.uintp(np.intp(actions[i, 0])), j]
            else:
                request = offset + slope * actions[i, j]
            request += carry * state[tile, j, lane]
            scratch[REQUESTS + j, lane] = min(max(request, low), high)


@numba.njit(error_model="numpy", forceinline=True, _nrt=False)
def _observe(
    scratch: np.ndarray, seen: int, observations: np.ndarray, base: int, used: int
) -> None:
    """Copy a tile's rows from `seen` on to the `used` observations from `base` on."""
    width = observations.shape[1]
    if width < BLOCK_ROWS or used % VECTOR:
        for row in range(width):
            for lane in range(used):
                observations[base + lane, row] = scratch[seen + row, lane]
        return
    stride, target_stride = scratch.strides[0], observations.strides[0]
    for block in range(0, width, BLOCK_ROWS):
        row = min(block, width - BLOCK_ROWS)  # the last block may overlap the one before
        source = np.intp(scratch.ctypes.data) + (seen + row) * stride
        target = np.intp(observations.ctypes.data) + base * target_stride + 4 * row
        for lane in range(0, used, VECTOR):
            transpose_block(source + 8 * lane, stride, target + lane * target_stride, target_stride)


@numba.njit(error_model="numpy", forceinline=True, _nrt=False)
def _any(scratch: np.ndarray, row: int) -> bool:
    """Whether `row` is above 0 in any lane."""
    lanes = scratch.shape[1]
    if lanes == 1:
        return scratch[row, 0] > 0
    first = np.intp(scratch.ctypes.data) + row * scratch.strides[0]
    found = any_positive(first)
    for skip in range(8 * VECTOR, 8 * lanes, 8 * VECTOR):
        found |= any_positive(first + skip)
    return found


@numba.njit(error_model="numpy", forceinline=True, _nrt=False)
def _integrate(programs: np.ndarray, own: int, rates: int, scratch: np.ndarray, limit: int) -> bool:
    work = np.intp(scratch.ctypes.data)
    run_program(programs[BEGIN], own, rates, work)
    for _ in range(limit):
        run_program(programs[SUBSTEP], own, rates, work)
        going = _any(scratch, REMAINING)
        if _any(scratch, PRESSING if going else DUE):
            run_program(programs[LEAP], own, rates, work)
        if not going:
            return True
    return False


@numba.njit(error_model="numpy", _nrt=False)
def _afford(programs: np.ndarray, own: int, rates: int, scratch: np.ndarray, limit: int) -> bool:
    """Integrate until each lane has found what it can pay.

    A trial meets the same random numbers as the step that follows it, so the cap is exact.
    """
    for lane in range(scratch.shape[1]):
        scratch[SCALE, lane] = scratch[STRIDE, lane] = 1.0
    while _integrate(programs, own, rates, scratch, limit):
        run_program(programs[BISECT], own, rates, np.intp(scratch.ctypes.data))
        if not _any(scratch, UNSETTLED):
            return True
    return False
