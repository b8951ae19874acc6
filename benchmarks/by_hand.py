"""`covid-regions` as a modeller would write it: arrays, and a fixed number of RK4 steps a week.

It shares nothing with the engine. `scale.py` times the two side by side.
"""

import numba
import numpy as np

WEEKS, AWAY = 36, 0.4


def mixing(people, commuters):
    """The share of each row's contacts that is made in each column's region."""
    away = AWAY * commuters / people[:, None]
    return away + np.diag(1 - away.sum(axis=1))


def start(people):
    """[S, E, I, H, R, D, net cost][region], with an outbreak in the first region."""
    state = np.zeros((7, len(people)))
    state[1:3, 0] = 0.001 * people[0]
    state[0] = people - state[1] - state[2]
    return state


def outstanding(state):
    return (0.04 * (state[..., 1, :] + state[..., 2, :]) + state[..., 3, :]).sum(-1) * 75_500


def compiled(people, commuters, substeps):
    """A function that takes `states` [episode, row, region] through a week, in place."""

    @numba.njit(fastmath=True)
    def product(matrix, vector, result):
        for i in range(len(result)):
            found = 0.0
            for j in range(len(vector)):
                found += matrix[i, j] * vector[j]
            result[i] = found

    @numba.njit(fastmath=True)
    def slopes(state, model, weight, doses, spending, work, change):
        rows, columns, beds = model
        product(columns, state[2], work[0])
        for i in range(len(beds)):
            work[0, i] *= weight[i]
        product(rows, work[0], work[1])
        for i in range(len(beds)):
            S, E, I, H = state[0, i], state[1, i], state[2, i], state[3, i]
            dying = 0.018 * (H + 0.6 * max(H - beds[i], 0))
            change[0, i] = -S * (work[1, i] + doses[i])
            change[1, i] = S * work[1, i] - E / 4
            change[2, i] = E / 4 - I / 5
            change[3, i] = 0.04 * I / 5 - H / 10
            change[4, i] = 0.96 * I / 5 + H / 10 - dying + S * doses[i]
            change[5, i] = dying
            change[6, i] = spending[i] + 350 * H + 400_000 * dying

    @numba.njit(fastmath=True)
    def week(states, levels, number, model, people, crowd):
        count, length = len(people), 7 / substeps
        work, stage, k = np.empty((2, count)), np.empty((7, count)), np.empty((4, 7, count))
        for episode in range(len(states)):
            state, u, z = states[episode], levels[episode, :count], levels[episode, count:]
            asked = 0.015 * z * (number >= 8)
            given = asked * min(0.005 * people.sum() / max((asked * people).sum(), 1e-9), 1)
            weight, doses = 0.36 * (1 - 0.8 * u) / crowd, 0.9 * given
            spending = people * (20 * u * (1 + u) + 40 * given)
            for _ in range(substeps):
                slopes(state, model, weight, doses, spending, work, k[0])
                for n, reach in enumerate((0.5, 0.5, 1.0)):
                    for row in range(4):
                        for i in range(count):
                            stage[row, i] = state[row, i] + reach * length * k[n, row, i]
                    slopes(stage, model, weight, doses, spending, work, k[n + 1])
                for row in range(7):
                    for i in range(count):
                        middle = k[1, row, i] + k[2, row, i]
                        state[row, i] += length / 6 * (k[0, row, i] + 2 * middle + k[3, row, i])

    matrix = mixing(people, commuters)
    model, crowd = (matrix, matrix.T.copy(), 0.001 * people), matrix.T @ people
    return lambda states, levels, number: week(states, levels, number, model, people, crowd)


def differentiable(people, commuters, substeps):
    """A function from levels [week, lever] to the net cost a head, in JAX."""
    import jax
    import jax.numpy as jnp

    matrix = mixing(people, commuters)
    crowd, length = matrix.T @ people, 7 / substeps

    def week(state, given):
        number, (u, z) = given[0], given[1].reshape(2, -1)
        asked = 0.015 * z * (number >= 8)
        doses = asked * jnp.minimum(0.005 * people.sum() / jnp.maximum(asked @ people, 1), 1)
        spending = people * (20 * u * (1 + u) + 40 * doses)

        def slopes(state):
            S, E, I, H = state[:4]
            force = matrix @ (0.36 * (1 - 0.8 * u) * (matrix.T @ I) / crowd)
            dying = 0.018 * (H + 0.6 * jnp.maximum(H - 0.001 * people, 0))
            return jnp.stack([
                -S * (force + 0.9 * doses), S * force - E / 4, E / 4 - I / 5, 0.04 * I / 5 - H / 10,
                0.96 * I / 5 + H / 10 - dying + 0.9 * S * doses, dying,
                spending + 350 * H + 400_000 * dying,
            ])  # fmt: skip

        def substep(state, _):
            first = slopes(state)
            second = slopes(state + length / 2 * first)
            third = slopes(state + length / 2 * second)
            fourth = slopes(state + length * third)
            return state + length / 6 * (first + 2 * (second + third) + fourth), None

        return jax.lax.scan(substep, state, length=substeps)[0], None

    def net_cost(levels):
        first = jnp.asarray(start(people))
        last = jax.lax.scan(week, first, (jnp.arange(WEEKS), levels))[0]
        return (last[6].sum() + outstanding(last) - outstanding(first)) / people.sum()

    return net_cost
