"""Interaction indices of every subset at once.

Each is an average over the sets B outside A. Banzhaf's puts a criterion in B with probability 1/2. Shapley's
puts it there with probability t and integrates over t, which Gauss-Legendre quadrature does exactly in
n/2 + 1 points. No Moebius coefficient is formed, so float32 loses nothing to their cancellation.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis import coefficients
from fmjax._analysis.compact import Compact, per_column
from fmjax._analysis.kronecker import by_size, kronecker_mixture, sizes_of
from fmjax._analysis.transforms import split_weights
from fmjax._core.checks import ArrayLike, as_choice, as_measure
from fmjax._core.layout import Layout
from fmjax._engine.run import per_row
from fmjax._process.settings import array_function

_KINDS = ("shapley", "banzhaf")


def _averager(mu: jax.Array, n: int, kind: str) -> Callable[[float, float], jax.Array]:
    """For weights on a criterion of A being absent and present, the average over B of the weighted sums."""
    nodes, weights = np.polynomial.legendre.leggauss(n // 2 + 1 if kind == "shapley" else 1)

    def average(absent: float, present: float) -> jax.Array:
        factors = (np.array([[1 - t, t], [absent, present]]) for t in (nodes + 1) / 2)
        return kronecker_mixture(list(zip((weights / 2).tolist(), factors, strict=True)), mu)

    return average


def _interaction(mu: jax.Array, n: int, kind: str) -> jax.Array:
    return _averager(mu, n, kind)(-1, 1)


@array_function
def interaction(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    """The interaction index of every subset A, the empty set included; `kind` is "shapley" or "banzhaf".

    It is the mean over B outside A of the sum over C inside A of (-1)**(|A| - |C|) mu(B + C).
    """
    return per_row(_interaction, *as_measure(mu), as_choice(kind, "kind", _KINDS), temporaries=2)


def _pair_interaction(mu: jax.Array, n: int, kind: str) -> jax.Array:
    # On the diagonal a bit cancels itself, and the masked entry is the empty set's.
    pairs = (1 << np.arange(n))[:, None] ^ 1 << np.arange(n)

    return jnp.where(pairs[None] > 0, _averager(mu, n, kind)(-1, 1)[:, pairs], 0)


def _compact_pair_interaction(layout: Layout, m: jax.Array, kind: str) -> jax.Array:
    if layout.k == 1:
        return jnp.zeros_like(m, shape=(layout.n, layout.n, m.shape[1]))
    pairs = coefficients.superset_sums(layout, m, 2, coefficients.INTERACTION_SHARES[kind])
    place = np.full((layout.n, layout.n), len(pairs), np.int32)
    place[np.triu_indices(layout.n, 1)] = np.arange(len(pairs))
    return jnp.pad(pairs, ((0, 1), (0, 0)))[np.minimum(place, place.T)]


@array_function
def pair_interaction(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    """The `interaction` of each pair of criteria, as a symmetric (..., n, n) with a zero diagonal."""
    kind = as_choice(kind, "kind", _KINDS)
    if isinstance(mu, Compact):
        return per_column(_compact_pair_interaction, mu, kind, footprint=mu.n**2)
    return per_row(_pair_interaction, *as_measure(mu), kind, temporaries=2)


def _bipartition(mu: jax.Array, n: int, kind: str) -> jax.Array:
    average = _averager(mu, n, kind)
    whole, none, every_part = average(0, 1), average(1, 0), average(1, 1)
    split = whole + none - by_size(split_weights(n), mu)[None] * (every_part - whole - none)
    return jnp.where(sizes_of(1 << n)[None] > 1, split, whole - none)


@array_function
def bipartition(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    """The bipartition index of every subset A; `kind` is "shapley" or "banzhaf".

    It is the mean over B outside A of mu(B + A) + mu(B), less that of mu(B + C) + mu(B + A - C) over the
    splits of A in two. A singleton has its Shapley or Banzhaf value, and the empty set 0.
    """
    return per_row(_bipartition, *as_measure(mu), as_choice(kind, "kind", _KINDS), temporaries=4)
