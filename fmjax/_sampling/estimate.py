"""Monte Carlo that keeps only totals."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.family import Family, as_family
from fmjax._families.structure import result_space
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.bits import key_words
from fmjax._runtime.checks import ArrayLike, Tree, WithExtras, as_integer, as_key, as_real, default_dtype, is_traced
from fmjax._runtime.fusion import computed_once
from fmjax._runtime.limits import MOST_MEASURES
from fmjax._runtime.messages import showing_progress, stage, unwatched
from fmjax._runtime.placement import is_on_host
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function, is_eager
from fmjax._runtime.task import Draws, Shared, Task, bind, power_of_two_within
from fmjax._sampling.sampler import sampler_for
from fmjax._sampling.user_function import Parted, Traced, parted
from fmjax._sampling.variance import TO_LEAVE, Design, Series, SobolPoints, designs_for
from fmjax._stored import stored

# The sums from which a mean and its standard error follow, in any floating-point type and at any scale.
# They are sums of departures from an origin, which is one of the values. So a large mean costs no digits.

# Of the departures, their sizes, and their squares at three scales.
SUMS = 5
# The error allows for so many more departures of the usual size than were seen, as Agresti and Coull's does.
UNSEEN = 3


def _scales(dtype: np.dtype) -> tuple[float, list[float]]:
    """The largest number that is squared, and what departures are multiplied by first.

    Each type spans twice the range that squares fit in, and at one of these scales they neither vanish nor overflow.
    """
    exponent = np.finfo(dtype).maxexp
    return 2.0 ** (exponent * 39 // 100), [2.0 ** (sign * (exponent * 7 // 10)) for sign in (1, 0, -1)]


def departures(values: jax.Array, origin: jax.Array, dtype: np.dtype) -> jax.Array:
    if not jnp.issubdtype(values.dtype, jnp.integer):
        return values.astype(dtype) - origin.astype(dtype)
    # Whole numbers are subtracted before they are rounded. The gap may need the sign's bit.
    gap = (jnp.maximum(values, origin) - jnp.minimum(values, origin)).astype(f"uint{8 * values.dtype.itemsize}")
    return jnp.where(values < origin, -1, 1) * gap.astype(dtype)


def origin_near(value: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A float64 that was rounded from a value of `dtype`, in that type again."""
    value = np.where(np.isfinite(value), value, 0)
    if jnp.issubdtype(dtype, jnp.integer):
        value = value.clip(max=np.nextafter(np.iinfo(dtype).max, 0))
    return value.astype(dtype)


def sums_of(departed: jax.Array) -> jax.Array:
    """(SUMS, entries), from a column of departures for each draw."""
    largest, scales = _scales(departed.dtype)
    sizes = abs(departed)
    squares = (jnp.minimum(sizes * scale, largest) ** 2 for scale in scales)
    return jnp.stack([terms.sum(axis=1) for terms in (departed, sizes, *squares)])


def mean_and_error(sums: np.ndarray, count: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Of the departures, from sums that were taken in `dtype`. Both are NaN where a value was not finite."""
    total, sizes, *squares = sums
    largest, scales = _scales(dtype)
    fits = [own < largest**2 for own in squares]
    length = np.select(fits, [np.sqrt(own) / scale for own, scale in zip(squares, scales, strict=True)], np.nan)
    # An entry that has not yet departed may still do so. An event would, by 1.
    has_departed = length > 0
    unit = np.where(has_departed, length, 1)
    usual = np.where(has_departed, unit / np.where(has_departed, sizes, 1), 1)
    variance = (has_departed - (total / unit) ** 2 / count).clip(0) * count / (count - 1)
    error = unit * np.sqrt(variance + UNSEEN * usual**2) / count
    is_finite = np.isfinite(sizes) & np.isfinite(length)
    return np.where(is_finite, total / count, np.nan), np.where(is_finite, error, np.nan)


# What a chain may keep of its start, in standard errors. It adds 3% to the root mean square error.
_MOST_BIAS = 0.25
# With `atol`, fewer draws say too little about their own spread.
_FIRST_LOOK = 1024
# About so many rounds share the draws that seem to be needed, so that a bar moves.
_ROUNDS = 32
_MOST_NUMBERS = 1 << 23
_LONG_WAIT = 1 << 22
# A trial compiles a program, so it is for runs with this much work ahead. That takes two cores 2 to 5 seconds.
_WORTH_A_TRIAL, _BEFORE_A_TRIAL = 5e10, 2e8
# The rows of a design: in a block, in a trial, and before it may stop. Counted work is rough, so it must promise much.
_ROWS_IN_A_BLOCK, _TRIAL_ROWS, _FEWEST_ROWS, _LEAST_GAIN = 64, 128, 128, 1.5


class _Estimate(NamedTuple):
    mean: Tree
    standard_error: Tree
    count: int  # type: ignore[assignment]  # It hides the tuple's method.


@stored
class Estimate(WithExtras, _Estimate):
    """What `estimate` found. The first two attributes have the form of the function's result, in NumPy float64.

    Attributes:
        mean: The mean over the draws. It is NaN wherever some draw gave NaN or an infinity.
        standard_error: That of each mean. It is never zero, and is infinite for a number that never varied but might.
        count: How many measures were drawn.
        converged: Whether a tolerance was met. If not, `count` ended the run. It is no item of the tuple.
        method: "independent draws", or how the variance was reduced. It is no item either.

    Examples:
        >>> import fmjax, jax
        >>> result = fmjax.estimate(jax.random.key(0), fmjax.Additive(2), lambda mu: mu[1] > 2, 1000)
        >>> f"{result.mean} +- {result.standard_error:.4f} from {result.count} draws"
        '0.0 +- 0.0017 from 1000 draws'
    """

    _extras = ("converged", "method")
    converged: bool = False
    method: str = "independent draws"


def _departed(program: Traced, data: list, origins: list, mu: jax.Array) -> jax.Array:
    """A row for each entry of the function's result."""
    pairs = zip(program.on_columns(data, mu), origins, strict=True)
    return jnp.concatenate(
        [departures(leaf.reshape(len(own), mu.shape[1]), own[:, None], mu.dtype) for leaf, own in pairs]
    )


def _add_block(
    columns: jax.tree_util.Partial,
    sweeps: ArrayLike,
    data: list,
    origins: list,
    keys: jax.Array,
    totals: tuple[jax.Array],
    counted: jax.Array,
    program: Traced,
) -> tuple[jax.Array]:
    mu = columns(keys, sweeps)
    return (
        totals[0] + sums_of(computed_once(lambda: jnp.where(counted[None], _departed(program, data, origins, mu), 0))),
    )


def _add_series(
    series: Series,
    sweeps: ArrayLike,
    steps: ArrayLike,
    data: list,
    origins: list,
    centres: jax.Array,
    keys: jax.Array,
    totals: tuple[jax.Array],
    counted: jax.Array,
    program: Traced,
) -> tuple[jax.Array]:
    zeros = jnp.zeros((len(centres), len(counted)), centres.dtype)
    means = series.mean(partial(_departed, program, data, origins), keys, sweeps, steps, zeros)
    return (totals[0] + sums_of(computed_once(lambda: jnp.where(counted[None], means - centres[:, None], 0))),)


class _Integral:
    """One function under one law. Every entry of its result has a place in one long vector.

    A row is one draw, or under a `design` the mean over a series of them, less its `centres`.
    """

    def __init__(self, key: jax.Array, family: Family, law: str, space: MeasureSpace, function: Parted) -> None:
        self.words, self._space, self._function, self._dtype = key_words(key), space, function, default_dtype()
        self._family, self._sampler = family, sampler_for(family, self._dtype, law, space)
        self._leaves, self._structure = jax.tree.flatten(function.like)
        self._origins, sizes = (
            [np.zeros(leaf.size, leaf.dtype) for leaf in self._leaves],
            [leaf.size for leaf in self._leaves],
        )
        self._may_hide_jumps = np.repeat(function.program.may_hide_jumps, sizes)
        self._are_polynomials = np.repeat(function.program.are_polynomials, sizes)
        self.design: Design | None = None
        # Copies for a trial share the second, so that a NaN in any draw is remembered.
        self.centres, self._is_undefined = np.zeros(sum(sizes), self._dtype), np.zeros(sum(sizes), bool)

    def move_origins_to_first_draw(self, among: int) -> None:
        first = self._by_leaf(unwatched(self.sums)(0, 1, among)[0])
        self._origins = [origin_near(value, leaf.dtype) for value, leaf in zip(first, self._leaves, strict=True)]

    def move_centres_to_first_row(self) -> None:
        """As with the origins, a centre is a value that a row took. Rows that never vary then show as such."""
        self.centres = np.zeros_like(self.centres)
        first = unwatched(self.sums)(0, 1, _FIRST_LOOK)[0]
        self.centres = np.where(np.isfinite(first), first, 0).astype(self._dtype)

    def _by_leaf(self, entries: np.ndarray) -> list[np.ndarray]:
        return np.split(entries, np.cumsum([leaf.size for leaf in self._leaves[:-1]], dtype=int))

    @property
    def steps(self) -> int:
        return self.design.steps if self.design else 1

    @property
    def work_per_row(self) -> int:
        each = 4 * self._function.program.work
        if self.design:
            return self._sampler.work + self.steps * (self.design.work_per_step + each)
        return self._sampler.work + TO_LEAVE * self._space.size + each

    def designs(self) -> Iterator[Design]:
        """A series is a long loop over few rows, which suits no accelerator."""
        applies = self._sampler.law is None and is_on_host(self.words)
        return designs_for(self._family, self._sampler, self._space) if applies else iter(())

    def work(self, among: int) -> tuple[Task, Shared]:
        """For the engine. The chains are long enough for a mean of so many draws."""
        sampler, (program, data, _), entries = self._sampler, self._function, len(self.centres)
        sweeps = sampler.sweeps_within(_MOST_BIAS / math.sqrt(among))
        output, shared = max(self._space.size, entries, program.footprint), {"data": data, "origins": self._origins}
        task = sampler.chain.task(bind(_add_block, program=program), sweeps, output=output, sweeps=sweeps)
        # A chain that needs wide blocks keeps them, as far as memory allows.
        affordable = power_of_two_within(_MOST_NUMBERS // task.footprint)
        task = replace(
            task, fewest_rows=min(sampler.chain.kernel.cost.fewest_chains, affordable), totals=((SUMS, entries),)
        )
        if self.design is None:
            return task, shared | {"columns": sampler.columns(self._space)}
        task = replace(
            task,
            function=bind(_add_series, program=program),
            # So large a footprint keeps a block at its fewest rows.
            footprint=_MOST_NUMBERS,
            fewest_rows=min(_ROWS_IN_A_BLOCK, affordable),
            work=self.work_per_row,
            counts=(*task.counts, ("steps", self.steps)),
        )
        return task, shared | {"series": self.design.series, "centres": self.centres}

    def sums(self, first: int, stop: int, among: int) -> np.ndarray:
        task, shared = self.work(among)
        return run(task, shared=jax.device_put(shared), draws=Draws(self.words, (stop - first,), first))[0]

    def figures(self, sums: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Every entry's mean and standard error."""
        mean, error = mean_and_error(sums, rows, self._dtype)
        self._is_undefined |= np.isnan(mean)
        if self.design and isinstance(self.design.series, SobolPoints):
            # These points find an event at least as often as independent ones do.
            error[sums[1] == 0] /= self.steps
        error[self._may_hide_jumps & (sums[1] == 0)] = np.inf
        mean[self._is_undefined] = error[self._is_undefined] = np.nan
        return mean + self.centres + np.concatenate([origin.astype(float) for origin in self._origins]), error

    def shortfalls(self, sums: np.ndarray, rows: int, atol: float, rtol: float) -> np.ndarray:
        """By what factor each error is over its tolerance. Constants and NaN count for nothing."""
        mean, error = self.figures(sums, rows)
        with np.errstate(divide="ignore", over="ignore"):
            ratios = error / (atol + rtol * abs(mean))
        return np.where(np.isnan(ratios) | (self._are_polynomials & (sums[1] == 0)), 0, ratios)

    def as_given(self, entries: np.ndarray) -> Tree:
        pairs = zip(self._by_leaf(entries), self._leaves, strict=True)
        return jax.tree.unflatten(self._structure, [own.reshape(leaf.shape)[()] for own, leaf in pairs])

    def result(self, sums: np.ndarray, rows: int) -> Estimate:
        method = self.design.method if self.design else Estimate.method
        return Estimate(*map(self.as_given, self.figures(sums, rows)), rows * self.steps, method=method)


def _reduced(plain: _Integral, work: float, count: int, atol: float, rtol: float) -> _Integral | None:
    """The design that a trial shows to need the least work, if that is well under `work`. Its draws are not used."""
    best, least = None, work / _LEAST_GAIN
    affordable = min(work, count * plain.work_per_row) / (10 * _LEAST_GAIN)
    for design in plain.designs():
        trial = copy.copy(plain)
        trial.design, trial.words = design, ~plain.words
        if _FEWEST_ROWS * design.steps > count or 2 * _TRIAL_ROWS * trial.work_per_row > affordable:
            continue
        trial.move_centres_to_first_row()
        sums = unwatched(trial.sums)(0, _TRIAL_ROWS, _FIRST_LOOK)
        rows = _TRIAL_ROWS * min(trial.shortfalls(sums, _TRIAL_ROWS, atol, rtol).max(), count) ** 2
        if rows * trial.work_per_row < least and rows * design.steps <= count:
            best, least = trial, rows * trial.work_per_row
            # A longer series gains more than more rows would.
            longer = power_of_two_within(rows * design.steps / (4 * _FEWEST_ROWS))
            trial.design = design._replace(steps=int(np.clip(longer, design.steps, design.most_steps)))
            if trial.steps > design.steps:
                # Longer rows vary less, and their common offset from the old centre would pass for a departure.
                trial.move_centres_to_first_row()
            trial.words = plain.words
    return best


def _warn_of_waiting(shortfalls: Tree, drawn: int, count: int) -> None:
    for path, own in jax.tree.leaves_with_path(shortfalls):
        if np.isinf(own).any():
            warnings.warn(
                f"An entry of mean{jax.tree_util.keystr(path)} has not varied in {drawn:,} draws. It meets no "
                f"tolerance until it does, so all {count:,} may be drawn. Leave it out, or give atol and return it "
                "as a boolean.",
                stacklevel=5,
            )


def _until_precise(integral: _Integral, count: int, atol: float, rtol: float) -> Estimate:
    """In rounds that at most double the rows. Their lengths follow from the totals alone, never from a clock."""
    most, fewest = count // integral.steps, _FEWEST_ROWS if integral.design else _FIRST_LOOK
    sums, drawn, stop, shown, is_tried = np.zeros(()), 0, min(most, fewest), 0, integral.design is not None
    # Rows of a design have other keys than the plain ones that led to it.
    first = _MOST_NUMBERS << 32 if integral.design else 0
    with stage("estimating", 100, "%") as advance:
        while True:
            # The end is not known. Draws that serve four times their own number are on average good enough for any.
            among = min(count, 4 * stop * integral.steps)
            sums, earlier, drawn = sums + integral.sums(first + drawn, first + stop, among), drawn, stop
            shortfall = float((each := integral.shortfalls(sums, drawn, atol, rtol)).max())
            if shortfall <= 1 or drawn == most:
                result = integral.result(sums, drawn)
                is_defined = not any(np.isnan(own).any() for own in jax.tree.leaves(result.mean))
                return result._replace(converged=shortfall <= 1 and is_defined)
            if drawn >= _LONG_WAIT > earlier and shortfall == np.inf:
                _warn_of_waiting(integral.as_given(each), drawn * integral.steps, count)
            wanted = math.ceil(1.02 * drawn * min(shortfall, count) ** 2)
            needed, work = min(most, wanted), integral.work_per_row
            if (
                not is_tried
                and drawn * work >= _BEFORE_A_TRIAL
                and needed * work >= _WORTH_A_TRIAL
                and shortfall < np.inf
            ):
                is_tried = True
                if reduced := _reduced(integral, wanted * work, count, atol, rtol):
                    break
            stop = min(needed, drawn + min(drawn, max(needed // _ROUNDS, fewest)))
            advance(100 * drawn // needed - shown)
            shown = 100 * drawn // needed
    return _until_precise(reduced, count, atol, rtol)


def _require_real_results(function: Parted) -> None:
    leaves = jax.tree.leaves(function.like)
    if not sum(leaf.size for leaf in leaves):
        raise ValueError(f"function must give at least one number, but gave {function.like}.")
    for leaf in leaves:
        if not any(jnp.issubdtype(leaf.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool)):
            raise TypeError(f"function must give real numbers or booleans, but gave {leaf.dtype}.")


def _warn_of_nans(result: Estimate) -> None:
    for path, mean in jax.tree.leaves_with_path(result.mean):
        if len(bad := np.argwhere(np.isnan(np.atleast_1d(mean)))):
            place = jax.tree_util.keystr(path) + (str(bad[0].tolist()) if np.ndim(mean) else "")
            more = f", like {len(bad) - 1} more of its entries" if len(bad) > 1 else ""
            warnings.warn(
                f"function gave NaN, an infinity or a number too large to add up for some of the {result.count:,} "
                f"draws, so mean{place} is NaN{more}. To count such draws, let it return jnp.isfinite of its values.",
                RuntimeWarning,
                stacklevel=4,
            )


@array_function
def estimate(
    key: jax.Array,
    family: Family,
    function: Callable[[Any], Any],
    count: int,
    *,
    atol: float | None = None,
    rtol: float | None = None,
    law: str = "uniform",
    compact: bool = False,
    progress: bool = False,
) -> Estimate:
    r"""The mean of a function over random measures, and its standard error, without keeping the draws.

    $$\bar f = \frac{1}{N} \sum_{i=1}^{N} f(\mu_i), \qquad \text{error} = \sqrt{\frac{s^2}{N} + \frac{3 J^2}{N^2}}$$

    Here $s^2$ is the sample variance, and $J$ the usual size of a departure from the first value. The second term
    counts only where departures are few: an event that was never seen is $0 \pm 1.7 / N$. A number that never varied
    could jump by any amount, so its error is infinite, unless it is a polynomial of the measure.

    Use it for any mean or probability. It runs on every core or device, in memory that does not grow with `count`, and
    the result does not depend on how many there are. The $\mu_i$ are the rows of `sample(key, family, count)`, but
    past a few million their chains are longer, so that any bias stays well under the error.

    With a tolerance that would take seconds to meet on a CPU, a short trial may pick a way to reduce the variance:
    scrambled Sobol points, every sweep of a chain, or relabellings of interchangeable criteria.

    Args:
        key: A JAX PRNG key, typed or legacy.
        family: Any family.
        function: A JAX function of one measure that gives an array, or a pytree of arrays. The mean of a boolean is a
            probability.
        count: How many measures to draw, at least 2. With a tolerance, the most that the mean may be taken over.
        atol: Stop once every standard error is at most `atol + rtol * abs(mean)`, after 1,024 draws or more. Entries
            that are constant, or NaN, do not count.
        rtol: The same, as a share of each mean.
        law: "uniform", "varied", "corners" or "sparse", as in `sample`.
        compact: Whether the function gets a `Compact`. The family must be k-additive by construction.
        progress: Whether to show bars on standard error.

    Returns:
        An `Estimate`: the means, their standard errors, the number of draws and `converged`. If the function gives
        NaN or an infinity, that entry's mean is NaN and a `RuntimeWarning` names it.

    Raises:
        TypeError: If JAX cannot trace the function, or inside `jit`, `vmap` or `scan`, where `sample` serves.

    Examples:
        >>> import fmjax, jax
        >>> result = fmjax.estimate(jax.random.key(0), fmjax.Additive(2), lambda mu: mu[1] ** 2, 10**9, atol=0.001)
        >>> print(f"{result.mean:.2f} +- {result.standard_error:.3f}", result.count < 100_000)
        0.33 +- 0.001 True
    """
    key, family, count = as_key(key), as_family(family), as_integer(count, "count", 2, MOST_MEASURES)
    tolerances = [0.0 if own is None else as_real(own, name, 0) for name, own in (("atol", atol), ("rtol", rtol))]
    if (atol is not None or rtol is not None) and not any(tolerances):
        raise ValueError("atol must be above 0, unless rtol is. Leave both out to draw all of count.")
    space = result_space(family, compact)
    own = parted(function, "function", space, default_dtype())
    if not is_eager() or is_traced(key, own.data):
        raise TypeError(
            "estimate is driven from Python, outside any jit, vmap, scan, grad or mesh. There, map the function over "
            "the draws of sample."
        )
    _require_real_results(own)
    with showing_progress(progress), np.errstate(invalid="ignore"):
        integral = _Integral(key, family, law, space, own)
        # With the sweeps of the draws that follow, so that an accelerator compiles one program.
        integral.move_origins_to_first_draw(1 if any(tolerances) else count)
        if any(tolerances):
            result = _until_precise(integral, count, *tolerances)
        else:
            result = integral.result(integral.sums(0, count, count), count)
    _warn_of_nans(result)
    return result
