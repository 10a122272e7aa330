"""Interaction indices of every subset at once.

Each is an average over the sets B outside A. Banzhaf's puts a criterion in B with probability 1/2. Shapley's
puts it there with probability t and integrates over t, which Gauss-Legendre quadrature does exactly in
n/2 + 1 points. No Moebius coefficient is formed, so float32 loses nothing to their cancellation. It takes n**2 steps
for each subset, where a `LinearIndex` for every size would take 2**n.
"""

from collections.abc import Iterable, Set

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._measures.compact import Coefficients
from fmjax._measures.conversion import per_measure, unwrap
from fmjax._measures.formulas import superset_sums
from fmjax._measures.indices import BANZHAF_INTERACTION, INTERACTION, evaluate
from fmjax._measures.transforms import kronecker_mixture, mixture_temporaries, per_subset, sizes_of, split_weights
from fmjax._runtime.arrays import rows_at
from fmjax._runtime.checks import ArrayLike, as_choice, as_integer, as_measure, criteria_count
from fmjax._runtime.run import per_row
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import members
from fmjax._runtime.task import bind

_PAIR_INDICES = {"shapley": INTERACTION, "banzhaf": BANZHAF_INTERACTION}
_KINDS = tuple(_PAIR_INDICES)


def _mean_outside(mu: jax.Array, kind: str, absent: float, present: float) -> jax.Array:
    """At A, the mean over B outside A of a sum of mu(B + C) over C inside A.

    Each criterion of A gives a term the factor `present` if it is in C, and `absent` if it is not.
    """
    nodes, weights = np.polynomial.legendre.leggauss(criteria_count(mu.shape) // 2 + 1 if kind == "shapley" else 1)
    factors = (np.array([[1 - t, t], [absent, present]]) for t in (nodes + 1) / 2)
    return kronecker_mixture(list(zip((weights / 2).tolist(), factors, strict=True)), mu)


def _as_subsets(subsets: Iterable[Iterable[int] | int], n: int) -> tuple[tuple[int, ...], ...]:
    def criteria(subset: Iterable[int] | int) -> tuple[int, ...]:
        if not isinstance(subset, Iterable) or getattr(subset, "ndim", 1) == 0:
            return tuple(members(as_integer(subset, "Each bitmask in subsets", 0, (1 << n) - 1)))
        return tuple(sorted({as_integer(i, "Each criterion in subsets", 0, n - 1) for i in subset}))

    if isinstance(subsets, Set) or not isinstance(subsets, Iterable) or not (named := tuple(map(criteria, subsets))):
        raise ValueError(
            f"subsets must be a list of one or more subsets, as in [{{0, 1}}, {{2}}], but got {subsets!r}."
        )
    return named


def _of_subsets(rows: jax.Array, space: Coefficients, subsets: tuple[tuple[int, ...], ...], kind: str) -> jax.Array:
    """A coefficient with j more criteria than a subset counts in it 1 / (j + 1) times, or for Banzhaf 1 / 2**j."""
    sums, starts = [jnp.zeros_like(rows.T[:1])], {}
    for size in sorted({len(subset) for subset in subsets if len(subset) <= space.k}):
        shares = [1 / (j + 1) if kind == "shapley" else 0.5**j for j in range(space.k - size + 1)]
        starts[size] = sum(map(len, sums))
        sums.append(superset_sums(space.layout, rows.T, size, shares))
    places = np.zeros(len(subsets), np.int32)
    for size, start in starts.items():
        own = [at for at, subset in enumerate(subsets) if len(subset) == size]
        places[own] = start + (space.layout.place_in_size(np.array([subsets[at] for at in own])) if size else 0)
    return rows_at(jnp.concatenate(sums), places).T


@array_function
def interaction(
    mu: ArrayLike, kind: str = "shapley", *, subsets: Iterable[Iterable[int] | int] | None = None
) -> jax.Array:
    r"""The interaction index of every subset, the empty set included.

    $$I(A) = \sum_{B \subseteq N \setminus A} w(B) \sum_{C \subseteq A} (-1)^{|A| - |C|} \mu(B \cup C)$$

    Shapley's weights are $w(B) = |B|! \, (n - |A| - |B|)! / (n - |A| + 1)!$, and Banzhaf's $w(B) = 2^{|A| - n}$. A
    singleton has its `shapley` or `banzhaf` value. Use it to see what three or more criteria do together; for pairs
    alone there is `pair_interaction`.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first, unless `subsets` is given.
        kind: `"shapley"` or `"banzhaf"`.
        subsets: Those to give, each a set of criteria or a bitmask. A `Compact` may then have any n.

    Returns:
        The indices in binary order, of shape `(..., 2**n)`; or in the order of `subsets`.

    Examples:
        >>> import fmjax
        >>> [round(value, 3) for value in fmjax.interaction([0, 0.2, 0.4, 1]).tolist()]
        [0.433, 0.4, 0.6, 0.4]
    """
    (space, rows), kind = unwrap(mu), as_choice(kind, "kind", _KINDS)
    named = None if subsets is None else _as_subsets(subsets, space.n)
    if named and isinstance(space, Coefficients):
        return per_measure(bind(_of_subsets, subsets=named, kind=kind), space, rows, footprint=len(named))
    mu = as_measure(mu)[0]
    every = per_row(_mean_outside, mu, kind=kind, absent=-1, present=1, temporaries=mixture_temporaries(mu))
    return every if named is None else every[..., np.array([sum(1 << i for i in subset) for subset in named])]


@array_function
def pair_interaction(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    r"""The `interaction` index of each pair of criteria.

    $$I_{ij} = \sum_{B \subseteq N \setminus \{i, j\}} w(B) \,
    (\mu(B \cup \{i, j\}) - \mu(B \cup \{i\}) - \mu(B \cup \{j\}) + \mu(B))$$

    Shapley's weights are $w(B) = |B|! \, (n - |B| - 2)! / (n - 1)!$, and Banzhaf's $w(B) = 2^{2 - n}$. The index runs
    from -1 to 1. It is positive where two criteria complement each other, and negative where one can stand in for the
    other.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.
        kind: `"shapley"` or `"banzhaf"`.

    Returns:
        Symmetric matrices with a zero diagonal, of shape `(..., n, n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.pair_interaction([0, 0.25, 0.5, 1]).tolist()
        [[0.0, 0.25], [0.25, 0.0]]
    """
    return evaluate(_PAIR_INDICES[as_choice(kind, "kind", _KINDS)], mu)


def _bipartition(mu: jax.Array, kind: str) -> jax.Array:
    whole, none, every_part = (_mean_outside(mu, kind, *factors) for factors in ((0, 1), (1, 0), (1, 1)))
    split = whole + none - per_subset(split_weights(criteria_count(mu.shape)), mu)[None] * (every_part - whole - none)
    return jnp.where(sizes_of(mu.shape[-1])[None] > 1, split, whole - none)


@array_function
def bipartition(mu: ArrayLike, kind: str = "shapley") -> jax.Array:
    r"""The bipartition index of every subset: how much more its criteria add together than when split in two.

    For $|A| \ge 2$, and with the weights $w$ of `interaction`, it is

    $$\sum_{B \subseteq N \setminus A} w(B) \left( \mu(B \cup A) + \mu(B)
    - \frac{1}{2^{|A| - 1} - 1} \sum_{\emptyset \ne C \subsetneq A} \mu(B \cup C) \right).$$

    A singleton has its Shapley or Banzhaf value, and the empty set 0. Use it in place of `interaction` to compare sets
    of different sizes, since it runs from -1 to 1 at every size.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.
        kind: `"shapley"` or `"banzhaf"`.

    Returns:
        The indices in binary order, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> [round(value, 3) for value in fmjax.bipartition([0, 0.2, 0.4, 1]).tolist()]
        [0.0, 0.4, 0.6, 0.4]
    """
    return per_row(_bipartition, as_measure(mu)[0], kind=as_choice(kind, "kind", _KINDS), temporaries=4)
