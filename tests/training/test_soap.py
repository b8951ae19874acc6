"""SOAP, on a quadratic whose steep directions are not those of the weights."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from epi_envs.training.apg.soap import scale_by_soap


def loss_left(optimiser):
    random = np.random.default_rng(0)
    rows, columns = (
        np.linalg.qr(random.standard_normal((n, n)))[0] * np.geomspace(1, 0.03, n) for n in (6, 9)
    )
    best = random.standard_normal((6, 9))

    def loss(weights):
        return jnp.sum((rows.T @ (weights["layer"] - best) @ columns) ** 2)

    def step(carry, rate):
        direction, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return (jax.tree.map(lambda w, d: w - rate * d, carry[0], direction), state), None

    first = {"layer": jnp.zeros((6, 9))}
    (last, _), _ = jax.lax.scan(step, (first, optimiser.init(first)), jnp.linspace(0.1, 0, 300))
    return loss(last) / loss(first)


def test_it_gets_far_closer_than_adam_to_the_known_minimum():
    assert loss_left(scale_by_soap(b2=0.99)) < loss_left(optax.scale_by_adam(b2=0.99)) / 30
