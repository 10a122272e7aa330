"""Indices that are linear in the measure, as float64 weights on the subsets."""

import math

import numpy as np

from fmjax._core.lattice import subset_sizes


def choquet(x: np.ndarray) -> np.ndarray:
    """Weights w with choquet(mu, x) = w @ mu, for scores of shape (..., n)."""
    order = np.argsort(-x, axis=-1, kind="stable")
    descending = np.take_along_axis(x, order, axis=-1)
    weights = np.zeros((*x.shape[:-1], 1 << x.shape[-1]))
    drops = -np.diff(descending, axis=-1, append=0)
    np.put_along_axis(weights, np.cumsum(1 << order, axis=-1), drops, axis=-1)
    return weights


def choquet_lead(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Weights of choquet(mu, x) - choquet(mu, y), cleared of what is only rounding in the scores."""
    weights = choquet(x) - choquet(y)
    weights[abs(weights) <= 4 * np.spacing(max(abs(x).max(), abs(y).max()))] = 0
    return weights


def shapley_interaction(n: int, coalition: int) -> np.ndarray:
    """Weights of the Shapley interaction index of a coalition; for one criterion, its Shapley value."""
    subsets = np.arange(1 << n)
    others = n - coalition.bit_count()
    by_outsiders = np.array([1 / ((others + 1) * math.comb(others, count)) for count in range(others + 1)])
    sizes = subset_sizes(n)
    return (-1.0) ** sizes[coalition & ~subsets] * by_outsiders[sizes[subsets & ~coalition]]


def orness(n: int) -> np.ndarray:
    by_size = [1 / ((n - 1) * math.comb(n, size)) if 0 < size < n else 0.0 for size in range(n + 1)]
    return np.array(by_size)[subset_sizes(n)]
