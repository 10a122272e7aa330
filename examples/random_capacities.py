"""Train a model on capacities drawn afresh inside every jitted step, so that none is ever stored or reused.

The model learns to predict a measure's entropy from its values.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax

import fmjax

FAMILY = fmjax.Monotone(4)
OPTIMIZER = optax.adam(3e-3)
HIDDEN = 64


def loss(weights: dict[str, jax.Array], mu: jax.Array) -> jax.Array:
    hidden = jax.nn.gelu((mu - 0.5) @ weights["hidden"] + weights["bias"])
    return jnp.mean((hidden @ weights["output"] - fmjax.entropy(mu)) ** 2)


@jax.jit
def step(key: jax.Array, weights: Any, state: Any) -> tuple[Any, Any, jax.Array]:
    mu = fmjax.sample(key, FAMILY, 256)
    error, gradient = jax.value_and_grad(loss)(weights, mu)
    updates, state = OPTIMIZER.update(gradient, state)
    return optax.apply_updates(weights, updates), state, error


def train(steps: int = 1000) -> list[float]:
    start_key, *keys = jax.random.split(jax.random.key(0), steps + 1)
    weights = {
        "hidden": jax.random.normal(start_key, (1 << FAMILY.n, HIDDEN)) / 2,
        "bias": jnp.zeros(HIDDEN),
        "output": jnp.zeros(HIDDEN),
    }
    state, errors = OPTIMIZER.init(weights), []
    for key in keys:
        weights, state, error = step(key, weights, state)
        errors.append(float(error))
    return errors


if __name__ == "__main__":
    errors = train()
    print(f"mean squared error: {errors[0]:.4f} at first, {errors[-1]:.4f} after {len(errors)} steps")
