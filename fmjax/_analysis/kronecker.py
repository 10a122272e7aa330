"""Linear maps that treat each criterion alike, applied in O(n 2**n)."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._numerics.fusion import by_backend, computed_once, transposed

Terms = list[tuple[float, np.ndarray]]
_CRITERIA_PER_PASS = 5
# Up to here, one small product is faster than a pass for each term of a mixture.
_CRITERIA_IN_ONE_BLOCK = 6


def kronecker(factor: np.ndarray, values: jax.Array) -> jax.Array:
    """Apply a 2 x 2 matrix along every criterion of (measures, 2**n) values.

    The lowest criteria go together as one small product, because their strides are too short to vectorise.
    """
    shape, n = values.shape, values.shape[1].bit_length() - 1
    low = min(n, _CRITERIA_PER_PASS)
    block = reduce(np.kron, [factor] * low).T.astype(values.dtype)
    values = jnp.matmul(values.reshape(-1, 1 << low), block, precision="highest")
    for first in range(low, n, _CRITERIA_PER_PASS):
        group = min(n - first, _CRITERIA_PER_PASS)
        block = reduce(np.kron, [factor] * group).astype(values.dtype)
        values = values.reshape(-1, 1 << group, 1 << first)
        if group <= 2:
            values = reduce(jnp.add, (column[:, None] * values[:, h : h + 1] for h, column in enumerate(block.T)))
        else:
            values = jnp.einsum("gh,bhl->bgl", block, values, precision="highest")
    return values.reshape(shape)


def _mixture_by_products(terms: Terms, values: jax.Array) -> jax.Array:
    return reduce(jnp.add, (weight * kronecker(factor, values) for weight, factor in terms))


def _mixture_by_pairs(terms: Terms, values: jax.Array) -> jax.Array:
    """Two criteria to a pass, on columns. That takes a third of the products' arithmetic, but more trips to memory."""
    columns, n = transposed(values), values.shape[1].bit_length() - 1
    weights, factors = (np.array(part, values.dtype) for part in zip(*terms, strict=True))

    def applied(block: jax.Array, digits: jax.Array) -> jax.Array:
        return reduce(jnp.add, (column[None, :, None] * digits[:, h : h + 1] for h, column in enumerate(block.T)))

    def add_term(total: jax.Array, term: tuple) -> tuple[jax.Array, None]:
        (weight, factor), result = term, columns
        of_pair = computed_once(lambda: jnp.kron(factor, factor))
        for first in range(0, n, 2):
            block = of_pair if first + 1 < n else factor
            digits = result.reshape(columns.shape[0] // len(block) >> first, len(block), len(values) << first)
            result = computed_once(partial(applied, block, digits))
        return total + weight * result.reshape(columns.shape), None

    return transposed(jax.lax.scan(add_term, jnp.zeros_like(columns), (weights, factors))[0])


def kronecker_mixture(terms: Terms, values: jax.Array) -> jax.Array:
    """The weighted sum of `kronecker(factor, values)` over some (weight, factor) terms."""
    n = values.shape[1].bit_length() - 1
    if n > _CRITERIA_IN_ONE_BLOCK:
        return by_backend(
            values, cpu=partial(_mixture_by_pairs, terms), accelerator=partial(_mixture_by_products, terms)
        )
    block = np.sum([weight * reduce(np.kron, [factor] * n) for weight, factor in terms], axis=0)
    return jnp.matmul(values, block.T.astype(values.dtype), precision="highest")


def mixture_temporaries(values: jax.Array) -> int:
    """How many copies of a row `kronecker_mixture` keeps in use."""
    return 4 if values.shape[-1] > 1 << _CRITERIA_IN_ONE_BLOCK else 2


def sizes_of(length: int) -> jax.Array:
    """|A| for every subset, computed on the device, where a table at n = 20 would bloat the program."""
    return jax.lax.population_count(jnp.arange(length, dtype=np.int32))


def per_subset(by_size: Sequence[float], like: jax.Array) -> jax.Array:
    """by_size[|A|] for every subset on the last axis of `like`."""
    return jnp.asarray(by_size, like.dtype)[sizes_of(like.shape[-1])]


def mean_over_members(n: int, term: Callable[[int, jax.Array], jax.Array]) -> jax.Array:
    """Row A is the mean over i in A of `term(i, A - i)`, which takes every subset at once. The empty set's is 0."""
    subsets = jnp.arange(1 << n, dtype=np.int32)
    total = reduce(jnp.add, (jnp.where(subsets[:, None] >> i & 1, term(i, subsets ^ 1 << i), 0) for i in range(n)))
    return total / jnp.maximum(sizes_of(1 << n), 1)[:, None].astype(total.dtype)
