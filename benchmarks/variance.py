"""The time that `estimate` takes to reach an error, beside that of independent draws for the same error.

The plain time is that of a run of `sample`'s rows, scaled up to the number of draws that the error needs.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import fmjax

PLAIN_SECONDS = 20
X = np.random.default_rng(0).random((22, 8))


def wins(mu: jax.Array) -> jax.Array:
    return fmjax.choquet(mu, X[0]) > fmjax.choquet(mu, X[0, ::-1])


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def report(name: str, family: fmjax.Family, function: Callable[..., Any]) -> None:
    def plain(count: int) -> Any:
        return fmjax.estimate(jax.random.key(0), family, function, count)

    plain(1 << 14)
    count = int(1 / timed(lambda: plain(1 << 14))[1] * (1 << 14))
    result, seconds = timed(lambda: plain(count))
    atol = float(result.standard_error) * (seconds / PLAIN_SECONDS) ** 0.5
    (_, first), (result, later) = (
        timed(lambda key=key: fmjax.estimate(key, family, function, 10**12, atol=atol))
        for key in jax.random.split(jax.random.key(1))
    )
    figures = f"{atol:.1e} | {result.method} | {PLAIN_SECONDS / first:.1f} | {PLAIN_SECONDS / later:.1f}"
    print(f"| {name} | {function.__name__} | {figures} |", flush=True)


def main() -> None:
    print("| family | function | error | method | times sooner, first call | later |\n|---|---|---|---|---|---|")
    for family in (fmjax.KAdditive(6, 2), fmjax.Belief(6)):
        for function in (fmjax.orness, fmjax.entropy):
            report(f"`{family}`", family, function)
    report("`Monotone(8)`", fmjax.Monotone(8), wins)
    report("`Supermodular(6)`", fmjax.Supermodular(6), fmjax.orness)
    pairs = X[2:].reshape(2, 10, 8)
    is_ahead = (pairs[0].mean(axis=1) > pairs[1].mean(axis=1))[:, None]
    compared = fmjax.Monotone(8).where(fmjax.prefer(*np.where(is_ahead, pairs, pairs[::-1])))
    report("`Monotone(8)`, 10 comparisons", compared, fmjax.orness)


if __name__ == "__main__":
    main()
