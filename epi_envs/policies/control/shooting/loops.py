"""The numba loops of the planners. They are the same for every model."""

from typing import NamedTuple

import numpy as np

from epi_envs.engine.problem.scenario import MAX_SUBSTEPS
from epi_envs.engine.simulation.intrinsics import VECTOR, any_positive, run_program
from epi_envs.engine.simulation.jit import jit
from epi_envs.policies.control.shooting.programs import (
    ADJOINT,
    BEGIN,
    BISECT,
    BUDGET,
    CLOSING,
    COST,
    DERIVE,
    END_EPISODE,
    END_STEP,
    LEVERS,
    REMAINING,
    SCALE,
    SPENT,
    STRIDE,
    SUBSTEP,
    UNSETTLED,
    WANTED,
)

# The columns of a lever's coding. The requests that its positions stand for follow.
CARRY, LOW, HIGH, LAST, REQUESTS = range(5)


@jit
def _request(coding: np.ndarray, lever: int, position: float, previous: float) -> float:
    """The level that `position` asks for."""
    position = min(position, coding[lever, LAST]) if position > 0 else 0.0
    below = int(min(position, coding[lever, LAST] - 1))
    first, second = coding[lever, REQUESTS + below], coding[lever, REQUESTS + below + 1]
    level = first + (position - below) * (second - first) + coding[lever, CARRY] * previous
    return min(max(level, coding[lever, LOW]), coding[lever, HIGH])


@jit
def _tape(points: int, rows: int) -> np.ndarray:
    """[point, row, lane], beginning on a cache line."""
    memory = np.empty((points * rows + 1) * VECTOR)
    skip = -np.intp(memory.ctypes.data) % 64 // 8
    return memory[skip : skip + points * rows * VECTOR].reshape(points, rows, VECTOR)


class Starts(NamedTuple):
    """`points` [group, member, row]. The parameters are `shared` [row], but for the rows `varied`,
    which are in `parameters` [group, member, row]."""

    points: np.ndarray
    shared: np.ndarray
    varied: np.ndarray
    parameters: np.ndarray


class Plans(NamedTuple):
    """`values` [group, plan, step, lever] are positions in `coding`, or levels `outright`."""

    values: np.ndarray
    coding: np.ndarray
    outright: bool
    budget: float


class Results(NamedTuple):
    """`ends` is [group, plan, member, row]. `gradients` [kind, group, plan, step, lever] gains the
    derivatives by the levels of the objective and then of the spending, as far as it has room. If
    `trace` [kind, 2, step, row] has room, it gets a lone plan's point and costate at each step."""

    ends: np.ndarray
    gradients: np.ndarray
    trace: np.ndarray


@jit
def shoot(
    programs: np.ndarray,
    starts: Starts,
    plans: Plans,
    results: Results,
    room: int,
    part: tuple[int, int],
) -> int:
    """Returns the substeps taken, or −1 if one step or plan needs over `room` points.

    It plays a `part` of the blocks of `VECTOR` plans, counted through all groups. Blocks share no
    vector and no result, so how they are divided among threads changes nothing.
    """
    (points, shared, varied, parameters), ends = starts, results.ends
    groups, choices, steps, _ = plans.values.shape
    members, rows = points.shape[1:]
    tape, costate, rates = _tape(room + 1, rows), _tape(1, rows)[0], _tape(1, len(shared))[0]
    for row in range(len(shared)):
        rates[row] = shared[row]
    rates[BUDGET] = plans.budget
    # One past each step's last point, and each lane's group, plan and member.
    marks, lanes = np.ones(steps + 1, np.intp), np.empty((VECTOR, 3), np.intp)
    count, taken, kinds = groups * choices * members, 0, len(results.gradients)
    first, end = part[0] * VECTOR * members, min(part[1] * VECTOR * members, count)
    for base in range(first, end, VECTOR):
        for lane in range(VECTOR):
            i = min(base + lane, count - 1)
            group, member = i // (choices * members), i % members
            lanes[lane, 0], lanes[lane, 1], lanes[lane, 2] = group, i // members % choices, member
            for row in range(rows):
                tape[0, row, lane] = points[group, member, row]
            for row in range(len(varied)):
                rates[varied[row], lane] = parameters[group, member, row]
        if base == first or len(varied):
            run_program(programs[DERIVE], 0, np.intp(rates.ctypes.data), 0)
        more = _forward(programs, tape, rates, marks, lanes, plans, kinds > 0)
        if more < 0:
            return -1
        taken, used, last = taken + more, lanes[: count - base], marks[steps] - 1
        for lane in range(len(used)):
            for row in range(ends.shape[3]):
                ends[used[lane, 0], used[lane, 1], used[lane, 2], row] = tape[last, row, lane]
        for kind in range(kinds):
            costate[:] = 0
            costate[COST] = costate[CLOSING] = (1 - kind) / members
            costate[SPENT] = kind / members
            _backward(programs, tape, rates, marks, used, costate, results, kind)
            taken += 3 * (last - steps)
    return taken


@jit
def _forward(
    programs: np.ndarray,
    tape: np.ndarray,
    rates: np.ndarray,
    marks: np.ndarray,
    lanes: np.ndarray,
    plans: Plans,
    keep: bool,
) -> int:
    """Play one plan in each lane from the tape's first point. Returns as `shoot` does."""
    values, coding, outright, budget = plans
    first, size, given = np.intp(tape.ctypes.data), tape.strides[0], np.intp(rates.ctypes.data)
    steps, levers = values.shape[2:]
    at, taken, room = 0, 0, len(tape) - 1
    for step in range(steps):
        # A step begins on a copy of the last point, which only an adjoint needs to `keep`.
        begin = at + 1 if keep else 0
        if begin >= room:
            return -1
        for row in range(tape.shape[1] if begin != at else 0):
            for lane in range(VECTOR):
                tape[begin, row, lane] = tape[at, row, lane]
        for lane in range(VECTOR):
            rates[SCALE, lane] = rates[STRIDE, lane] = 1.0
            for j in range(levers):
                previous = tape[begin, LEVERS + j, lane]
                asked = values[lanes[lane, 0], lanes[lane, 1], step, j]
                wanted = asked if outright else _request(coding, j, asked, previous)
                tape[begin, LEVERS + levers + j, lane] = previous
                tape[begin, LEVERS + j, lane] = rates[WANTED + j, lane] = wanted
        while True:
            run_program(programs[BEGIN], first + begin * size, given, first + begin * size)
            at, going = begin, True
            while going and at - begin < MAX_SUBSTEPS:
                if at >= room:
                    return -1
                run_program(programs[SUBSTEP], first + at * size, given, first + (at + 1) * size)
                at += 1
                going = any_positive(first + at * size + REMAINING * tape.strides[1])
            for lane in range(VECTOR if going else 0):
                if tape[at, REMAINING, lane] > 0:
                    tape[at, LEVERS + 2 * levers :, lane] = tape[at, COST, lane] = np.nan
            taken += at - begin
            if budget == np.inf:
                break
            run_program(programs[BISECT], first + at * size, given, first + begin * size)
            if not any_positive(given + UNSETTLED * rates.strides[0]):
                break
        run_program(programs[END_STEP], first + at * size, given, first + at * size)
        marks[step + 1] = at + 1
    run_program(programs[END_EPISODE], first + at * size, given, first + at * size)
    return taken


@jit
def _backward(
    programs: np.ndarray,
    tape: np.ndarray,
    rates: np.ndarray,
    marks: np.ndarray,
    lanes: np.ndarray,
    costate: np.ndarray,
    results: Results,
    kind: int,
) -> None:
    """Take the `costate` of the last point back through the tape."""
    first, size, given = np.intp(tape.ctypes.data), tape.strides[0], np.intp(rates.ctypes.data)
    back, (_, gradients, trace) = np.intp(costate.ctypes.data), results
    steps, levers = gradients.shape[3:]
    run_program(programs[END_EPISODE + ADJOINT], first + (marks[steps] - 1) * size, given, back)
    for step in range(steps - 1, -1, -1):
        end = marks[step + 1] - 1
        run_program(programs[END_STEP + ADJOINT], first + end * size, given, back)
        for point in range(end - 1, marks[step] - 1, -1):
            run_program(programs[SUBSTEP + ADJOINT], first + point * size, given, back)
        run_program(programs[BEGIN + ADJOINT], first + marks[step] * size, given, back)
        for row in range(trace.shape[3]):
            trace[kind, 0, step, row] = tape[marks[step], row, 0]
            trace[kind, 1, step, row] = costate[row, 0]
        for j in range(levers):
            for lane in range(len(lanes)):
                group, plan = lanes[lane, 0], lanes[lane, 1]
                gradients[kind, group, plan, step, j] += costate[LEVERS + j, lane]
            for lane in range(VECTOR):
                costate[LEVERS + j, lane] = costate[LEVERS + levers + j, lane]
                costate[LEVERS + levers + j, lane] = 0


@jit
def follow(positions: np.ndarray, start: np.ndarray, coding: np.ndarray) -> np.ndarray:
    """The levels to which `positions` [plan, step, lever] lead from `start` [plan, lever]."""
    levels = np.empty(positions.shape)
    for plan in range(len(positions)):
        for j in range(positions.shape[2]):
            level = start[plan, j]
            for step in range(positions.shape[1]):
                level = _request(coding, j, positions[plan, step, j], level)
                levels[plan, step, j] = level
    return levels


@jit
def approach(
    targets: np.ndarray, start: np.ndarray, coding: np.ndarray, whole: bool, memory: float
) -> np.ndarray:
    """The positions that come nearest to the levels `targets` [plan, step, lever].

    Rounding to `whole` positions carries the share `memory` of each step's error into the next.
    """
    positions = np.empty(targets.shape)
    for plan in range(len(targets)):
        for j in range(targets.shape[2]):
            level, error = start[plan, j], 0.0
            for step in range(targets.shape[1]):
                target = targets[plan, step, j] + memory * error
                asked = target - coding[j, CARRY] * level
                below = 0
                while below + 1 < coding[j, LAST] and coding[j, REQUESTS + below + 1] <= asked:
                    below += 1
                first, second = coding[j, REQUESTS + below], coding[j, REQUESTS + below + 1]
                position = below + min(max((asked - first) / (second - first), 0.0), 1.0)
                if whole:
                    # Judged by where the lever lands, since a move may be clipped at an end.
                    lower = abs(_request(coding, j, float(below), level) - target)
                    upper = abs(_request(coding, j, below + 1.0, level) - target)
                    position = below + (upper < lower or (upper == lower and second <= 0))
                level = _request(coding, j, position, level)
                positions[plan, step, j], error = position, target - level
    return positions
