"""Interaction indices of every subset at once.

Each is an average over the sets B outside A. Banzhaf's puts a criterion in B with probability 1/2. Shapley's
puts it there with probability t and integrates over t, which Gauss-Legendre quadrature does exactly in
n/2 + 1 points. No Moebius coefficient is formed, so float32 loses nothing to their cancellation. It takes n**2 steps
for each subset, where a `LinearIndex` for every size would take 2**n.
"""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.kronecker import kronecker_mixture, per_subset, sizes_of
from fmjax._analysis.linear_indices import BANZHAF_INTERACTION, INTERACTION, evaluate
from fmjax._analysis.transforms import split_weights
from fmjax._core.checks import ArrayLike, as_choice, as_measure, criteria_count
from fmjax._engine.run import per_row
from fmjax._process.settings import array_function

_PAIR_INDICES = {"shapley": INTERACTION, "banzhaf": BANZHAF_INTERACTION}
_KINDS = tuple(_PAIR_INDICES)


def _mean_outside(mu: jax.Array, kind: str, absent: float, present: float) -> jax.Array:
    """At A, the mean over B outside A of a sum of mu(B + C) over C inside A.

    Each criterion of A gives a term the factor `present` if it is in C, and `absent` if it is not.
    """
    nodes, weights = np.polynomial.legendre.leggauss(criteria_count(mu.shape) // 2 + 1 if kind == "shapley" else 1)
    factors = (np.array([[1 - t, t], [absent, present]]) for t in (nodes + 1) / 2)
    return kronecker_mixture(list(zip((weights / 2).tolist(), factors, strict=True)), mu)


@array_function
def interaction(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    """The interaction index of every subset A, the empty set included; `kind` is "shapley" or "banzhaf".

    It is the mean over B outside A of the sum over C inside A of (-1)**(|A| - |C|) mu(B + C).
    """
    mu, kind = as_measure(mu)[0], as_choice(kind, "kind", _KINDS)
    return per_row(_mean_outside, mu, kind=kind, absent=-1, present=1, temporaries=2)


@array_function
def pair_interaction(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    """The `interaction` of each pair of criteria, as a symmetric (..., n, n) with a zero diagonal."""
    return evaluate(_PAIR_INDICES[as_choice(kind, "kind", _KINDS)], mu)


def _bipartition(mu: jax.Array, kind: str) -> jax.Array:
    whole, none, every_part = (_mean_outside(mu, kind, *factors) for factors in ((0, 1), (1, 0), (1, 1)))
    split = whole + none - per_subset(split_weights(criteria_count(mu.shape)), mu)[None] * (every_part - whole - none)
    return jnp.where(sizes_of(mu.shape[-1])[None] > 1, split, whole - none)


@array_function
def bipartition(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    """The bipartition index of every subset A; `kind` is "shapley" or "banzhaf".

    It is the mean over B outside A of mu(B + A) + mu(B), less that of mu(B + C) + mu(B + A - C) over the
    splits of A in two. A singleton has its Shapley or Banzhaf value, and the empty set 0.
    """
    return per_row(_bipartition, as_measure(mu)[0], kind=as_choice(kind, "kind", _KINDS), temporaries=4)
