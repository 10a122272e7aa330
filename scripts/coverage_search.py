"""How often `condition`'s error bar holds the exact log evidence, over seeded families, statements and likelihoods.

    python scripts/coverage_search.py [KEYS] [NAME ...]

It fails if, in any group, results that say `converged` are covered less than 0.9 of the time, or ordinary cases
say it less than 0.95 of the time.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import fmjax

_KEYS_PER_CALL = 4


class Case(NamedTuple):
    name: str
    numbers: Any
    exact: float
    is_ordinary: bool = True


class Group(NamedTuple):
    """Cases that share one compiled program."""

    run: Callable[[jax.Array, Any], Any]
    cases: list[Case]


def _log_beta(alpha: np.ndarray) -> float:
    return float(special.gammaln(alpha).sum() - special.gammaln(alpha.sum()))


def _log_power(power: jax.Array, base: jax.Array) -> jax.Array:
    return (power * jnp.log(jnp.where(power == 0, 1, base))).sum()


def _powers(size: int, random: np.random.Generator) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Powers of weights, from a mild pull to a corner, and down to a pole on a facet."""
    for first in (3, 30, 1000):
        yield f"w0^{first}", first * np.eye(size)[0], True
    for total in (size, 10 * size, 100 * size):
        yield f"{total} counts", random.multinomial(total, random.dirichlet(np.full(size, 0.5))).astype(float), True
    for first in (-0.3, -0.5, -0.7, -0.9):
        yield f"w0^{first}", first * np.eye(size)[0], first > -0.4
    yield "all w^-0.5", np.full(size, -0.5), False


def dirichlet(family: fmjax.Family, size: int, random: np.random.Generator, count: int = 256) -> Group:
    """The Moebius coefficients of a uniform additive or belief measure are uniform on a simplex."""

    def run(key: jax.Array, numbers: Any) -> Any:
        return fmjax.condition(
            key, family, count, log_likelihood=lambda mu: _log_power(numbers, mu.coefficients), compact=True
        )

    prior = _log_beta(np.ones(size))
    return Group(run, [Case(name, p, _log_beta(p + 1) - prior, usual) for name, p, usual in _powers(size, random)])


def bounded(n: int) -> Group:
    """The first weight is Beta(1, n - 1), and a statement cuts it."""

    def run(key: jax.Array, numbers: Any) -> Any:
        statement = fmjax.importance_between(0, numbers[1], numbers[2])
        return fmjax.condition(
            key, fmjax.Additive(n), 256, statement, log_likelihood=lambda mu: _log_power(numbers[0], mu[1])
        )

    def case(power: float, low: float, high: float) -> Case:
        share = np.diff(stats.beta(power + 1, n - 1).cdf([low, high]))[0]
        exact = np.log(share * (n - 1)) + special.betaln(power + 1, n - 1)
        return Case(f"w0^{power} on {low}..{high}", np.array([power, low, high]), exact)

    ends = [(0, 0.001, 1), (0, 0.01, 1), (0, 0.9, 1), (5, 0.5, 0.6), (50, 0, 0.1), (300, 0.2, 0.7)]
    return Group(run, [case(*own) for own in ends])


def symmetric(n: int) -> Group:
    """The sorted values of a uniform general measure are those of independent uniform numbers."""

    def run(key: jax.Array, numbers: Any) -> Any:
        def log_likelihood(mu: jax.Array) -> jax.Array:
            return _log_power(numbers[0], mu[1:-1]) + _log_power(numbers[1], 1 - mu[1:-1])

        return fmjax.condition(key, fmjax.Monotone(n), 256, log_likelihood=log_likelihood)

    def case(a: float, b: float) -> Case:
        return Case(f"mu^{a} (1 - mu)^{b}", np.array([a, b]), (2**n - 2) * special.betaln(a + 1, b + 1), a > 0)

    return Group(run, [case(*own) for own in [(1, 0), (20, 0), (300, 0), (3, 3), (100, 40), (-0.3, 0), (-0.7, 0)]])


def peaks() -> Group:
    """The posterior of the first of four weights is a mixture of two normal laws, so the evidence is 1."""

    def run(key: jax.Array, numbers: Any) -> Any:
        def log_likelihood(mu: jax.Array) -> jax.Array:
            terms = jnp.log(numbers[0]) + jax.scipy.stats.norm.logpdf(mu[1], numbers[1], numbers[2])
            return jax.nn.logsumexp(terms) - jnp.log(3 * (1 - mu[1].clip(max=0.99)) ** 2)

        return fmjax.condition(key, fmjax.Additive(4), 256, log_likelihood=log_likelihood)

    mixtures = {
        "one peak": ([0.5, 0.5], [0.5, 0.5], [0.002, 0.002]),
        "a shoulder": ([0.5, 0.5], [0.3, 0.42], [0.05, 0.04]),
        "a spike on a hill": ([0.7, 0.3], [0.4, 0.45], [0.08, 0.005]),
        "two peaks": ([0.5, 0.5], [0.2, 0.5], [0.02, 0.02]),
        "a far peak": ([0.1, 0.9], [0.2, 0.9], [0.02, 0.01]),
    }
    return Group(run, [Case(name, np.array(own), 0, at < 2) for at, (name, own) in enumerate(mixtures.items())])


def plateaus() -> Group:
    """The likelihood is flat, but for a step up where the first of four weights is large."""

    def run(key: jax.Array, numbers: Any) -> Any:
        return fmjax.condition(key, fmjax.Additive(4), 256, log_likelihood=lambda mu: numbers[0] * (mu[1] > numbers[1]))

    def case(height: float, share: float) -> Case:
        numbers, exact = np.array([height, 1 - share ** (1 / 3)]), np.log1p(share * np.expm1(height))
        return Case(f"{height} on 1/{1 / share:.0f}", numbers, exact, height < 5 and share > 0.01)

    return Group(run, [case(*own) for own in [(3, 0.1), (4, 0.02), (4, 0.008), (4.5, 0.002), (6, 0.002), (10, 0.002)]])


def groups() -> dict[str, Group]:
    random = np.random.default_rng(0)
    return {
        "additive-4": dirichlet(fmjax.Additive(4), 4, random),
        "belief-4": dirichlet(fmjax.Belief(4), 15, random),
        "additive-3-of-1024": dirichlet(fmjax.Additive(3), 3, random, 1024),
        "bounded-4": bounded(4),
        "bounded-10": bounded(10),
        "monotone-3": symmetric(3),
        "monotone-4": symmetric(4),
        "peaks": peaks(),
        "plateaus": plateaus(),
    }


def errors_in_bars(group: Group, keys: int) -> Iterator[tuple[Case, np.ndarray]]:
    """For each case, how many error bars off each result is, or NaN if it did not converge."""
    run = jax.jit(jax.vmap(group.run, (0, None)))
    for number, case in enumerate(group.cases):
        # A hard case can take a hundred times as long.
        count = keys if case.is_ordinary else max(keys // 8, _KEYS_PER_CALL)
        batches = jax.random.split(jax.random.key(number), (count // _KEYS_PER_CALL, _KEYS_PER_CALL))
        found = jax.tree.map(lambda *own: np.concatenate(own), *(run(own, np.float32(case.numbers)) for own in batches))
        with np.errstate(divide="ignore", invalid="ignore"):
            yield case, (found.log_share - case.exact) / found.log_share_error


def main(keys: int, names: list[str]) -> bool:
    passes = True
    for name, group in groups().items():
        if names and name not in names:
            continue
        pooled, ordinary = [], []
        for case, every in errors_in_bars(group, keys):
            z = every[~np.isnan(every)]
            pooled += list(abs(z) <= 2)
            ordinary += list(~np.isnan(every)) * case.is_ordinary
            figures = f", covered {np.mean(abs(z) <= 2):.2f}, off by {z.mean():5.2f} +- {z.std():.2f}" if len(z) else ""
            print(f"{name:20}{case.name:24}converged {len(z)} of {len(every)}{figures}", flush=True)
        print(f"{name}: covered {np.mean(pooled):.3f}; ordinary cases converged {np.mean(ordinary):.3f}")
        passes &= bool(np.mean(pooled) >= 0.9 and np.mean(ordinary) >= 0.95)
    return passes


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:]))
