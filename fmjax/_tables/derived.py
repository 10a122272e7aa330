"""Whether numbers were worked out from other numbers, judged without their labels.

A small table can look derived by accident. So each match comes with a rough chance that real scores would give it:
for every number that had to fit, the width that it had to hit, as a share of the width that it could have fallen in.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

# Under the first chance a row or column is left out, under the second the table is refused, and under the third it is
# kept with a warning.
SURE, DOUBTFUL, WORTH_A_WORD = 1e-3, 1e-2, 5e-2
# What real scores do by their nature, such as tie with the best or go up together, needs this much more evidence.
_NATURAL = 1e3
# A real alternative is seldom far beyond all the others on every criterion.
_BEYOND_ALL = 0.1
OF_OTHER_ROWS = "of the other rows"
_MOST_DECIMALS = 8
_ROUND_STEPS = np.outer(10.0 ** np.arange(6, -_MOST_DECIMALS - 1, -1), (5, 1)).ravel()
# With fewer steps across its range, a column that matches only after rounding shows nothing.
_FEWEST_STEPS_TO_ROUND = 20
_MOST_BANDS = 10


class Match(NamedTuple):
    reason: str
    chance: float


def step_of(values: np.ndarray) -> float:
    """The largest round number of which all are multiples."""
    multiples = values[:1000, None] / _ROUND_STEPS
    fits = (abs(multiples - multiples.round()) <= 1e-12 * abs(multiples)).all(axis=0)
    return float(_ROUND_STEPS[fits.argmax() if fits.any() else -1])


def last_digit(values: np.ndarray) -> float:
    """The unit of the last decimal that any of them shows, or 1."""
    return min(1.0, 10 ** float(np.floor(np.log10(step_of(values)) + 1e-9)))


def _likeliest(matches: Iterator[Match]) -> Match | None:
    return min(matches, key=lambda match: match.chance, default=None)


def could_be_weights(values: Sequence[float]) -> bool:
    """Whether these are shares of 1 or of 100, perhaps rounded."""
    return len(values) > 1 and min(values) >= 0 and any(abs(sum(values) / whole - 1) <= 0.011 for whole in (1, 100))


def could_be_ranks(values: np.ndarray) -> bool:
    """Ties may share a rank such as 1.5."""
    return bool(1 <= values.min() <= 2 and values.max() <= len(values) and not (2 * values % 1).any())


def is_monotone(values: np.ndarray, source: np.ndarray) -> bool:
    """Whether one only rises, or only falls, as the other rises."""
    paths = (np.diff((sign * values)[np.lexsort((sign * values, source))]) for sign in (1, -1))
    return bool(np.ptp(values) and np.ptp(source)) and any((steps >= 0).all() for steps in paths)


def _statistics(rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    squares = (rows**2).sum(axis=0)
    yield from (("total", rows.sum(axis=0)), ("mean", rows.mean(axis=0)), ("median", np.median(rows, axis=0)))
    yield from (("sum of squares", squares), ("norm", np.sqrt(squares)), ("range", np.ptp(rows, axis=0)))
    yield "count", np.full(rows.shape[1], len(rows))
    for lost in (0, 1):
        yield from (("standard deviation", rows.std(axis=0, ddof=lost)), ("variance", rows.var(axis=0, ddof=lost)))
    if (rows > 0).all():
        yield from (
            ("geometric mean", np.exp(np.log(rows).mean(axis=0))),
            ("total of inverses", (1 / rows).sum(axis=0)),
        )


def summary_of(values: np.ndarray, rows: np.ndarray, share: float = 1) -> Match | None:
    """The statistic of the columns of `rows` that gives a row's values, or at least this share of them."""
    known = np.isfinite(values) & np.isfinite(rows).all(axis=0)
    if len(rows) < 2 or not known.any():
        return None
    values, rows = values[known], rows[:, known]

    def chance(widths: np.ndarray | float, ways: np.ndarray | int = 1) -> float:
        columns = np.vstack([values, rows])
        steps = np.maximum([step_of(column) for column in columns.T], widths)
        repeats = ((rows == values).sum(axis=0) - 1) / (len(rows) - 1)
        each = np.minimum(ways * np.maximum(steps / (np.ptp(columns, axis=0) + steps), repeats), 1)
        # A number that comes again in a row is half a coincidence, and one written right across it is only one.
        firsts = np.unique(values, return_index=True)[1]
        return float(np.sqrt(each.prod() * each[firsts].prod()) if len(firsts) > 1 else each.max())

    def matches() -> Iterator[Match]:
        digits = np.array([last_digit(value) for value in values[:, None]])
        for name, exact in _statistics(rows):
            # A value may be rounded or cut off where it ends, and be off by at most 5%.
            off, most = abs(values - exact), np.where(digits < 0.1, digits, 0.51 * digits)
            if (off <= np.minimum(most, 0.05 * abs(exact)) + 1e-9 * (1 + abs(exact))).mean() >= share:
                is_compromise = len(rows) == 2 and name in ("mean", "median")
                own = chance(np.where(off > 1e-9, digits, 0)) * (_NATURAL if is_compromise else 1)
                own *= _BEYOND_ALL if len(rows) > 2 and (values > 1.5 * abs(rows).max(axis=0)).all() else 1
                yield Match(f"the {name} {OF_OTHER_ROWS}", min(own, 1))
        is_least, is_most = values == rows.min(axis=0), values == rows.max(axis=0)
        if (is_least | is_most).mean() >= share:
            own = chance(0, 1 if is_least.all() or is_most.all() else 2)
            yield Match(f"the extremes {OF_OTHER_ROWS}", max(own, min(_NATURAL * own, SURE)))

    match = _likeliest(matches())
    if match and (rows == values).all(axis=1).any():
        # Two real alternatives may well have the same scores.
        return match._replace(chance=max(match.chance, DOUBTFUL if len(rows) > 2 else 1))
    return match


def subtotal_of(values: np.ndarray, group: np.ndarray) -> Match | None:
    """Whether a row is the total or the mean of a group of rows, which may be a single one."""
    exact = group.sum(axis=0) / np.array([[1], [len(group)]])
    if not (abs(values - exact) <= np.minimum(0.05 * abs(exact), 0.51)).all(axis=1).any():
        return None
    match = summary_of(values, group) if len(group) > 1 else Match("", 1) if (values == group).all() else None
    return match and match._replace(reason=f"the total or mean of some {OF_OTHER_ROWS}")


def oddity_of(values: np.ndarray, rows: np.ndarray) -> Match | None:
    """What gives away a row that follows no one formula, as when a cell was mistyped or a row was added later."""
    known = np.isfinite(values) & np.isfinite(rows).all(axis=0)
    if len(rows) < 3 or known.sum() < 2:
        return None
    values, rows = values[known], rows[:, known]
    digits = [last_digit(column) / last_digit(value) for column, value in zip(rows.T, values[:, None], strict=True)]
    is_finer, is_beyond = np.array(digits) > 50, values > 1.25 * abs(rows).max(axis=0)
    if (is_finer | is_beyond).all() and is_finer.any():
        return Match("worked out, as its digits and size are unlike theirs", SURE)
    if 2 * is_finer.sum() >= max(len(values), 4):
        return Match("worked out, as it has more digits than the others", SURE)
    # The best of a short list may lead by a quarter everywhere, but a total or a norm is no less than the norm.
    if is_beyond.all() and (values >= 0.98 * np.linalg.norm(rows, axis=0)).any():
        return Match("a total or a norm, as it is far beyond the others", DOUBTFUL)
    if not np.ptp(values) and (values >= rows).all() and (values > rows).any(axis=1).all():
        return Match("the top of the scale, as it has full marks everywhere", DOUBTFUL)
    if values.sum() == 100 and values.min() > 0 and not any(map(could_be_weights, rows[:100].tolist())):
        return Match("weights, as it adds up to 100", DOUBTFUL)
    return None


def joint_chance(matches: Iterable[Match]) -> float:
    """On a coarse scale weak matches come in crowds, so all but the best count for less."""
    best, *others = sorted(match.chance for match in matches)
    return best * math.prod(min(1.0, chance / DOUBTFUL) for chance in others)


def ranks_in_order_of(ranks: np.ndarray, source: np.ndarray) -> bool:
    """Whether these are its ranks from either end, however ties are numbered."""
    if not could_be_ranks(ranks) or not is_monotone(ranks, source):
        return False
    places, counts = np.unique(ranks, return_counts=True)
    last = np.cumsum(counts)
    is_dense = (places == np.arange(1, len(places) + 1)).all()
    is_numbered = is_dense or ((last - counts < places) & (places <= last)).all()
    return bool(is_numbered and len(places) == len(np.unique(source)))


def chance_of_ranks(columns: int, ranks: np.ndarray) -> float:
    """That marks out of 10 would be the ranks of one of so many columns. A few may be stars, which follow the price."""
    # In a wide table, many columns have that chance.
    chance = 2 * (columns - 1) * max(1, columns / 5) * float(max(10, len(ranks))) ** -len(np.unique(ranks))
    return max(chance, SURE) if len(ranks) <= 5 else chance


def _chance_of_fit(values: np.ndarray, fitted: np.ndarray, slack: float, free: int, spread: float) -> float:
    """For a formula with so many free numbers, whose inputs' rounding adds `slack`. It is 1 if that does not fit."""
    step, digit, off = step_of(values), last_digit(values), abs(values - fitted).max()
    allowed = slack + digit * (1 if free else 0.51)
    is_exact = off <= 1e-9 * abs(values).max()
    if not is_exact and not off <= allowed <= spread / _FEWEST_STEPS_TO_ROUND:
        return 1.0
    width = step if is_exact else max(step, 2 * allowed)
    return (width / (spread + width)) ** max(len(np.unique(values)) - free, 0)


def _least_squares(values: np.ndarray, *columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fitted values and the factors."""
    design = np.column_stack(columns)
    sizes = abs(design).max(axis=0).clip(1e-300)
    factors = np.linalg.lstsq(design / sizes, values)[0] / sizes
    return design @ factors, factors


def chance_of_rescaling(values: np.ndarray, source: np.ndarray, slack: float = 0) -> float:
    """That a column would be a multiple of another, or a linear function of it, its inverse, square or logarithm."""
    if not np.ptp(values) or not np.ptp(source):
        return 1.0
    forms = [source, source**2, (source - source.min()) ** 2, (source - source.max()) ** 2]
    forms += [1 / source, np.log(source)] if source.min() > 0 else []
    least = 1.0
    for form in forms:
        for more in ((), (np.ones(len(form)),)):
            fitted, factors = _least_squares(values, form, *more)
            passed_on = slack * abs(factors[0]) * np.ptp(form) / np.ptp(source)
            # A map onto 0..1 has nothing left to choose but its direction.
            free = 1 if (values.min(), values.max()) == (0, 1) and step_of(values) < 0.1 else 1 + len(more)
            least = min(least, _chance_of_fit(values, fitted, passed_on, free, np.ptp(values)))
    return least


def is_rescaled_table(copy: np.ndarray, source: np.ndarray, is_hinted: bool = False) -> bool:
    """Whether most columns are the source's, each rescaled in its own way."""
    pairs = [pair for pair in zip(copy.T, source.T, strict=True) if np.isfinite(pair).all()]
    chances = [chance_of_rescaling(*pair) for pair in pairs]
    are_most_copies = sum(chance < 1 for chance in chances) > max(1, len(pairs) / 2)
    return are_most_copies and math.prod(chances) < (DOUBTFUL if is_hinted else SURE**2)


def rescaling_of(values: np.ndarray, sources: np.ndarray, slacks: np.ndarray, names: Sequence[str]) -> Match | None:
    """The column of `sources` of which this is a rescaled copy."""

    def matches() -> Iterator[Match]:
        by_value = np.diff(sources[np.lexsort((sources.sum(axis=1), values))], axis=0)[np.diff(np.sort(values)) > 0]
        could_be = (by_value >= 0).all(axis=0) | (by_value <= 0).all(axis=0)
        if np.ptp(values) < _FEWEST_STEPS_TO_ROUND * step_of(values):
            # Marks can only be an exact copy, which one product finds among hundreds of columns.
            own, others = values - values.mean(), sources - sources.mean(axis=0)
            could_be &= (own @ others) ** 2 >= (1 - 1e-9) * (own @ own) * (others**2).sum(axis=0)
        for at in np.flatnonzero(could_be).tolist():
            chance = len(names) * chance_of_rescaling(values, sources[:, at], slacks[at])
            # Two criteria marked on one scale may well agree.
            is_finer = step_of(values) < step_of(sources[:, at])
            yield Match(f"a rescaled copy of {names[at]!r}", chance if is_finer else max(3 * chance, SURE))

    return _likeliest(match for match in matches() if match.chance < 1)


def aggregate_of(values: np.ndarray, sources: np.ndarray, slacks: np.ndarray, any_formula: bool) -> Match | None:
    """The sum or mean along the rows of `sources` that gives this, or with `any_formula` another statistic."""
    if sources.shape[1] < 2 or not np.ptp(values) or (sources == values[:, None]).all(axis=0).any():
        return None
    formulas: list[tuple[str, Any]] = [("sum", np.sum), ("mean", np.mean)]
    if any_formula:
        formulas += [("norm", np.linalg.norm), ("greatest", np.max), ("least", np.min)]
        for lost in (0, 1):
            formulas += [("standard deviation", partial(np.std, ddof=lost)), ("variance", partial(np.var, ddof=lost))]
    spread = float(np.ptp(np.append(values, sources)))

    def matches() -> Iterator[Match]:
        for name, formula in formulas:
            chance = _chance_of_fit(values, formula(sources, axis=1), slacks.sum(), 0, spread)
            yield Match(f"the {name} of other columns", chance * (_NATURAL if name in ("greatest", "least") else 1))

    return _likeliest(match for match in matches() if match.chance < 1)


def weighted_sum_of(values: np.ndarray, sources: np.ndarray, slacks: np.ndarray) -> Match | None:
    """With any weights, on rescaled columns. One that counts against the sum may enter by its inverse."""
    count, width = sources.shape
    if width < 2 or count <= width + 1 or not np.ptp(values):
        return None
    ones = np.ones(count)
    fitted, factors = _least_squares(values, sources, ones)
    if (factors[:-1] <= 0).all():
        # Shares of a whole are each what the others leave, and all are real.
        return None
    fits = [fitted]
    if (sources > 0).all():
        fits.append(_least_squares(values, np.where(factors[:-1] < 0, 1 / sources, sources), ones)[0])
    # Real criteria go up together, so any fit comes within a part of the range.
    slack, spread = abs(factors[:-1]) @ slacks, float(np.ptp(values)) / 3
    chance = min(_chance_of_fit(values, fit, slack, width + 1, spread) for fit in fits)
    return Match("a weighted sum of other columns", chance) if chance < 1 else None


def weighted_mean_of(values: np.ndarray, sources: np.ndarray, slacks: np.ndarray) -> Match | None:
    """Of marks as they are. It has two free numbers fewer than a weighted sum, so fewer rows can show it."""
    count, width = sources.shape
    if width < 2 or count < width or not np.ptp(values) or step_of(values) >= step_of(sources.ravel()):
        return None
    last = sources[:, -1]
    part, weights = _least_squares(values - last, sources[:, :-1] - last[:, None])
    chance = _chance_of_fit(values, last + part, slacks.max(), width - 1, float(np.ptp(sources)) / 3)
    return Match("a weighted mean of other columns", chance) if weights.min() > 0 and weights.sum() < 1 else None


def chance_of_points(points: np.ndarray, sources: np.ndarray) -> float:
    """That each column would rise or fall with its source, as points for bands of raw scores do."""
    steps = [[round(value) for value in (own - own.min()) / step_of(own)] for own in points.T]
    # Points go in steps that divide 100. Sizes of memory, which are as coarse, do not.
    are_coarse = all(max(own) <= _MOST_BANDS * math.gcd(*own, 100) for own in steps)
    if not are_coarse or not all(map(is_monotone, points.T, sources.T)):
        return 1.0
    if all(is_monotone(source, sources[:, 0]) for source in sources.T[1:]):
        # Where each row beats the next on everything, any columns would match.
        return 1.0
    ties = np.concatenate([np.unique(column, return_counts=True)[1] for column in points.T])
    orders = points.shape[1] * (math.lgamma(len(points) + 1) - math.log(2)) - sum(map(math.lgamma, ties + 1))
    return min(_NATURAL * math.exp(-orders), 1.0)


def sum_by_weights(values: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Match | None:
    """With the sheet's own weights, on the scores as they are."""
    spread = float(np.ptp(np.append(values, sources)))
    sums = (sources @ weights / whole for whole in (1, weights.sum() or 1))
    is_match = any(_chance_of_fit(values, own, 0, 0, spread) < 1 for own in sums)
    return Match("the sum of other columns by the sheet's weights", 0) if is_match else None


def closeness_of(values: np.ndarray, pair: np.ndarray) -> Match:
    """How a ranking method's last step may give a column from the two before it."""
    matches = [
        Match("one column's share of two", _chance_of_share(values, pair)),
        Match("a blend of two columns", _chance_of_blend(values, pair)),
        Match("the difference of two columns", _chance_of_net_flow(values, pair)),
    ]
    return min(matches, key=lambda match: match.chance)


def _chance_of_net_flow(values: np.ndarray, pair: np.ndarray) -> float:
    """That a column would be one share less another, as in PROMETHEE. Unlike profits, net flows add up to 0."""
    slack, net = min(last_digit(pair.ravel()), 0.01), pair[:, 0] - pair[:, 1]
    is_balanced = any(abs(own.mean()) <= min(last_digit(own), 0.01) / 2 for own in (values, pair[:, 0]))
    if abs(pair).max() > 1 or not np.ptp(values) or not is_balanced:
        return 1.0
    return min(_chance_of_fit(values, sign * net, slack, 0, 1.0) for sign in (1, -1))


def _chance_of_blend(values: np.ndarray, pair: np.ndarray) -> float:
    """That a column would be a weighted mean of two shares, each put on 0..1, as VIKOR's Q is of S and R."""
    if not np.ptp(pair, axis=0).all() or min(values.min(), pair.min()) < 0 or max(values.max(), pair.max()) > 1:
        return 1.0
    first, second = ((pair - pair.min(axis=0)) / np.ptp(pair, axis=0)).T
    part, (share,) = _least_squares(values - second, first - second)
    slack = min(last_digit(pair.ravel()), 0.01) / np.ptp(pair, axis=0).min()
    return _chance_of_fit(values, second + part, slack, 1, 1.0) if 0.05 < share < 0.95 else 1.0


def _chance_of_share(values: np.ndarray, pair: np.ndarray) -> float:
    """That a column would be one of two over their sum, as a closeness is of two distances."""
    total = pair.sum(axis=1)
    if pair.min() < 0 or total.min() <= 0 or not np.ptp(values):
        return 1.0
    slack = min(last_digit(pair.ravel()), 0.01) / total.min() / 2
    return min(_chance_of_fit(values, part / total, slack, 0, 1.0) for part in pair.T)
