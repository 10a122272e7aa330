"""Train a Choquet layer with optax on the diabetes data that ships with scikit-learn.

The data are those of Efron, Hastie, Johnstone and Tibshirani (2004): 442 patients, with the progress of
their disease a year on. Needs: pip install scikit-learn
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn.datasets import load_diabetes

import fmjax

# An integral rises with each input, so "good" cholesterol goes in with its sign turned.
CRITERIA = {"bmi": 1, "bp": 1, "s3": -1, "s5": 1}
FAMILY = fmjax.KAdditive(len(CRITERIA), 2)
OPTIMIZER = optax.adam(0.03)
TRAINING_ROWS = 330


def predict(parameters: dict[str, jax.Array], x: jax.Array) -> jax.Array:
    mu = fmjax.from_unconstrained(FAMILY, parameters["theta"], kind="logits")
    return parameters["scale"] * fmjax.choquet(mu, x) + parameters["shift"]


@jax.jit
def step(parameters: Any, state: Any, x: jax.Array, y: jax.Array) -> tuple[Any, Any]:
    gradient = jax.grad(lambda trial: jnp.mean((predict(trial, x) - y) ** 2))(parameters)
    updates, state = OPTIMIZER.update(gradient, state)
    return optax.apply_updates(parameters, updates), state


def train(steps: int = 400) -> dict[str, Any]:
    data = load_diabetes()
    x = np.stack([sign * data.data[:, data.feature_names.index(name)] for name, sign in CRITERIA.items()], axis=1)
    x, y = ((a - a[:TRAINING_ROWS].mean(axis=0)) / a[:TRAINING_ROWS].std(axis=0) for a in (x, data.target))
    (x, test_x), (y, test_y) = np.split(x, [TRAINING_ROWS]), np.split(y, [TRAINING_ROWS])

    parameters = {"theta": jnp.zeros(FAMILY.dimension), "scale": jnp.ones(()), "shift": jnp.zeros(())}
    state, path = OPTIMIZER.init(parameters), []
    for _ in range(steps):
        parameters, state = step(parameters, state, x, y)
        path.append(parameters["theta"])
    measures = fmjax.from_unconstrained(FAMILY, np.stack(path), kind="logits")
    return {
        "always_valid": bool(FAMILY.contains(measures).all()),
        "test_rmse": float(np.sqrt(np.mean((predict(parameters, test_x) - test_y) ** 2))),
        "rmse_of_the_mean": float(np.sqrt(np.mean(test_y**2))),
        "importance": {name: round(float(v), 3) for name, v in zip(CRITERIA, fmjax.shapley(measures[-1]), strict=True)},
    }


if __name__ == "__main__":
    for name, value in train().items():
        print(f"{name}: {value}")
