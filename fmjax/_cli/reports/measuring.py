"""Times, and gaps between a sample's moments and a reference's, for `fmjax bench`, the tests and the scripts."""

import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from fmjax._runtime.checks import ArrayLike


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def times_in_turns(*runs: Callable[[], object], rounds: int = 5, at_least: float = 0) -> np.ndarray:
    """(rounds, runs) seconds. The runs take turns, so that a busy spell on the machine falls on all of them."""
    times: list[list[float]] = []
    while len(times) < rounds or np.sum(times) < at_least:
        times.append([seconds(run) for run in runs])
    return np.array(times)


def median_seconds(*runs: Callable[[], object], rounds: int = 5, at_least: float = 0) -> np.ndarray:
    return np.median(times_in_turns(*runs, rounds=rounds, at_least=at_least), axis=0)


# How far a sample's means and spreads are from those of a reference, for the tests, benchmarks and scripts.


class Gaps(NamedTuple):
    """The worst over the columns, in standard deviations, beyond some standard errors."""

    mean: float
    spread: float
    standard_error: float


def gaps_from_moments(
    sample: ArrayLike, mean: ArrayLike, sd: ArrayLike, draws: float, errors: float, tails: ArrayLike = None
) -> Gaps:
    """Against the moments of `draws` draws. `tails` is the sd of the squared scores, by default the sample's own."""
    scores = (np.asarray(sample, np.float64) - mean) / sd
    error = float(np.sqrt(1 / len(scores) + 1 / draws))
    spread_error = error * ((scores**2).std(axis=0) if tails is None else tails) / 2
    mean_gap = (abs(scores.mean(axis=0)) - errors * error).max(initial=0)
    return Gaps(float(mean_gap), float((abs(scores.std(axis=0) - 1) - errors * spread_error).max(initial=0)), error)


def gaps_from_sample(sample: ArrayLike, reference: ArrayLike, errors: float, constant: float = 1e-6) -> Gaps:
    """Columns whose reference has an sd of at most `constant` are left out."""
    reference = np.asarray(reference, np.float64)
    moving = reference.std(axis=0) > constant
    mean, sd = reference[:, moving].mean(axis=0), reference[:, moving].std(axis=0)
    tails = (((reference[:, moving] - mean) / sd) ** 2).std(axis=0)
    return gaps_from_moments(np.asarray(sample)[:, moving], mean, sd, len(reference), errors, tails)
