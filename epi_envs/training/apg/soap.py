"""SOAP (Vyas and others 2024): Adam along the principal axes of each layer's gradients.

Optax has none. A gradient through the model costs far more than these small eigenproblems, so an
optimiser that needs fewer gradients is nearly free.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

_MOMENTUM, _UPDATES_BETWEEN_AXES = 0.9, 10


class _Moments(NamedTuple):
    """Of one layer. `squares` lies along `axes`, the eigenvectors of the `covariances` of its
    rows and of its columns. `mean` does not, since an eigenvector's sign is arbitrary."""

    mean: jax.Array
    squares: jax.Array
    covariances: list[jax.Array]
    axes: list[jax.Array]


def scale_by_soap(b2: float) -> optax.GradientTransformation:
    """For a dict of matrices and vectors. `b2` is the decay of second moments, as in Adam."""

    def first(layer: jax.Array) -> _Moments:
        zeros = jnp.zeros_like(layer).reshape(len(layer), -1)
        axes = [jnp.eye(size, dtype=layer.dtype) for size in zeros.shape]
        return _Moments(zeros, zeros, [0 * each for each in axes], axes)

    def advanced(gradient: jax.Array, old: _Moments, count: jax.Array) -> _Moments:
        gradient = gradient.reshape(old.mean.shape)
        products = [gradient @ gradient.T, gradient.T @ gradient]
        covariances = optax.tree.update_moment(products, old.covariances, b2, 1)
        rows, columns = axes = jax.lax.cond(
            (count < _UPDATES_BETWEEN_AXES) | (count % _UPDATES_BETWEEN_AXES == 0),
            lambda: [jnp.linalg.eigh(each)[1] for each in covariances],
            lambda: old.axes,
        )
        mean = optax.tree.update_moment(gradient, old.mean, _MOMENTUM, 1)
        squares = optax.tree.update_moment(rows.T @ gradient @ columns, old.squares, b2, 2)
        return _Moments(mean, squares, covariances, axes)

    def direction(moments: _Moments, count: jax.Array) -> jax.Array:
        rows, columns = moments.axes
        mean = rows.T @ moments.mean @ columns / (1 - _MOMENTUM**count)
        return rows @ (mean / (jnp.sqrt(moments.squares / (1 - b2**count)) + 1e-8)) @ columns.T

    def init(weights: Any) -> Any:
        return jnp.zeros((), jnp.int32), {name: first(x) for name, x in weights.items()}

    def update(gradients: Any, state: Any, weights: Any = None) -> Any:
        count = state[0] + 1
        moments = {name: advanced(x, state[1][name], count) for name, x in gradients.items()}
        steps = {n: direction(moments[n], count).reshape(x.shape) for n, x in gradients.items()}
        return steps, (count, moments)

    return optax.GradientTransformation(init, update)
