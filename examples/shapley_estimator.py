"""Score an estimator of Shapley values on games with a few strong terms, whose exact values are known."""

import jax
import jax.numpy as jnp

import fmjax

FAMILY = fmjax.Belief(50, 3)


def by_orderings(key: jax.Array, game: fmjax.Compact, orderings: int) -> jax.Array:
    """The mean of what each player adds in random orderings. It sees only the values of coalitions."""

    def gains(key: jax.Array) -> jax.Array:
        place = jax.random.permutation(key, FAMILY.n)
        coalitions = place < jnp.arange(FAMILY.n + 1)[:, None]
        return jnp.diff(fmjax.choquet(game, coalitions.astype(float)))[place]

    return jax.lax.map(gains, jax.random.split(key, orderings)).mean(axis=0)


def errors(games: int = 8, orderings: int = 16) -> dict[str, float]:
    """The root mean square error of a guess that all are equal, and of the estimator, as shares of the values' size."""
    drawn = fmjax.sample(jax.random.key(0), FAMILY, games, law="sparse", compact=True)
    exact, keys = fmjax.shapley(drawn), jax.random.split(jax.random.key(1), games)
    estimated = jax.lax.map(lambda own: by_orderings(*own, orderings), (keys, drawn))
    guesses = {"all equal": 1 / FAMILY.n, f"{orderings} orderings": estimated}
    return {name: float(jnp.linalg.norm(guess - exact) / jnp.linalg.norm(exact)) for name, guess in guesses.items()}


if __name__ == "__main__":
    for name, error in errors().items():
        print(f"{name}: {error:.0%}")
