"""Which columns were worked out from the others: totals, scores, ranks and rescaled copies."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import takewhile

import numpy as np

from fmjax._cells.table import Table
from fmjax._tables import derived, words
from fmjax._tables.columns import weights_in_headings
from fmjax._tables.derived import DOUBTFUL, SURE, WORTH_A_WORD, Match

# So many rows settle any formula.
_MOST_ROWS_COMPARED = 200
_MOST_SOURCES_OF_A_RUN = 30
# Workings come in runs, so a match beside another is that much less of an accident.
_BESIDE_WORKINGS = 0.05
# With fewer rows, an overall rank may well follow the last criterion by accident.
_FEWEST_RANKED = 5
_WAYS_OUT = "Name the criteria with --criteria, or give --keep if it is one."


def counted_anyway(name: str, doubt: str) -> str:
    return (
        f"Warning: the column {name!r} may be {doubt}, but counts as a criterion. "
        "Leave it out with --criteria, or confirm it with --keep."
    )


class Results:
    """`reasons` has the columns to leave out, and `warnings` a line for each that looks derived and is kept."""

    def __init__(
        self,
        names: Sequence[str],
        values: dict[int, np.ndarray],
        weights: dict[int, float],
        apart: Collection[int],
        kept: Collection[int],
        are_alternatives: bool,
    ) -> None:
        """`weights` are those of the sheet's own row, and `apart` has the columns that follow an empty one."""
        self.names, self.apart = names, apart
        self.weights = weights or (weights_in_headings({c: names[c] for c in values}) if are_alternatives else {})
        self.kept, self.are_alternatives = kept, are_alternatives
        self.columns = list(values)
        self.values = {c: own for c, own in values.items() if np.isfinite(own).all()}
        last_weighted = max(weights) if len(weights) > 1 else max(values, default=0)
        self.hinted = [c for c in values if (names[c] in words.ANY_RESULT or c > last_weighted) and c not in kept]
        # What could be ranked. Marks out of 5 that follow one another are no sign of anything.
        self.rankable = [c for c, own in self.values.items() if abs(own).max() > 5 or (own % 1).any()]
        self.rankable = [c for c in self.rankable if not derived.could_be_ranks(self.values[c])]
        self.reasons: dict[int, str] = {}
        self.warnings: list[str] = []
        self.matches: dict[int, Match] = {}
        # For each column of ranks, the columns that it ranks.
        self.ranked: dict[int, list[int]] = {}
        for column in self.values:
            if column not in kept and (found := list(self._matches_of(column))):
                self.matches[column] = min(found, key=lambda match: match.chance)
        if are_alternatives:
            self._match_points()

    def _match_points(self) -> None:
        """The raw scores, and then as many columns that turn each into points."""
        columns = list(self.values)
        for width in range(min(len(columns) // 2, _MOST_SOURCES_OF_A_RUN), 1, -1):
            sources, points = columns[:width], columns[width : 2 * width]
            if (chance := derived.chance_of_points(self._some_rows(points), self._some_rows(sources))) < SURE:
                for column, source in zip(points, sources, strict=True):
                    if column not in self.kept and not (self._looks_derived(column) and column not in self.ranked):
                        self.matches[column] = Match(f"points for {self.names[source]!r}", chance)
                return

    def _looks_derived(self, column: int) -> bool:
        return column in self.matches and self.matches[column].chance < DOUBTFUL

    def _some_rows(self, columns: Sequence[int]) -> np.ndarray:
        step = 1 + len(next(iter(self.values.values()))) // _MOST_ROWS_COMPARED
        return np.column_stack([self.values[c][::step] for c in columns])

    def _with_slacks(self, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Workings are shown rounded, but what follows from them was worked out in full."""
        slacks = [derived.last_digit(self.values[c]) / 2 if self._looks_derived(c) else 0 for c in columns]
        return self._some_rows(columns), np.array(slacks)

    def _as_ranks(self, column: int) -> Iterator[Match]:
        own = self.values[column]
        if not derived.could_be_ranks(own):
            return
        self.ranked[column] = ranked = [c for c in self.rankable if derived.ranks_in_order_of(own, self.values[c])]
        if self.names[column] in words.RANK or any(c in self.hinted for c in ranked):
            yield Match("a ranking of the rows", 0)
        elif ranked:
            source = min(ranked, key=lambda c: self.names[c] not in self.names[column])
            yield Match(f"the ranks of {self.names[source]!r}", derived.chance_of_ranks(len(self.values), own))

    def _weights_without(self, column: int) -> dict[int, float]:
        return {c: weight for c, weight in self.weights.items() if c in self.values and c != column}

    def _is_past_weights(self, column: int) -> bool:
        """Under a result, the row of weights may hold their total."""
        weighted = self._weights_without(column)
        return derived.could_be_weights(list(weighted.values())) and column > max(weighted)

    def _matches_of(self, column: int) -> Iterator[Match]:
        yield from self._as_ranks(column)
        own, earlier = self._some_rows([column])[:, 0], [c for c in self.values if c < column]
        # Workings stand to the right of what they come from, but a result may also stand first.
        sources = earlier if earlier and column not in self.hinted else [c for c in self.values if c != column]
        plain = [c for c in sources if c not in self.hinted and not self._looks_derived(c)]
        runs = [earlier[-length:] for length in range(2, 1 + min(len(earlier), _MOST_SOURCES_OF_A_RUN))]
        # Of real criteria, any two or three may add up to another by accident. Only workings are tried in runs.
        runs = [plain, *(run for run in runs if all(c in self.hinted or self._looks_derived(c) for c in run))]
        # A subtotal sums up the criteria since the last one.
        if 1 < len(group := list(takewhile(plain.__contains__, reversed(earlier)))) < len(earlier):
            runs.append(group)
        is_hinted = column in self.hinted and self.names[column] not in words.RANK
        for run in filter(None, runs):
            formulas: list[Callable[..., Match | None]] = [
                partial(derived.aggregate_of, any_formula=self.are_alternatives)
            ]
            if is_hinted or (self.are_alternatives and earlier and len(run) <= _MOST_SOURCES_OF_A_RUN):
                formulas += [derived.weighted_sum_of, derived.weighted_mean_of]
            for match in filter(None, (formula(own, *self._with_slacks(run)) for formula in formulas)):
                yield match._replace(chance=0) if is_hinted else match
        weighted = self._weights_without(column)
        if self._is_past_weights(column) or (column in self.hinted and len(weighted) > 1):
            weights = np.array(list(weighted.values()))
            yield from filter(None, [derived.sum_by_weights(own, self._some_rows(list(weighted)), weights)])
        # In data to fit, a feature beside its square or logarithm is meant.
        if not earlier or not self.are_alternatives:
            return
        if copy := derived.rescaling_of(own, *self._with_slacks(earlier), [self.names[c] for c in earlier]):
            yield copy
        unranked = [c for c in earlier if c not in self.ranked]
        for pair in dict.fromkeys(map(tuple, (earlier[-2:], earlier[-3:-1], unranked[-2:]))):
            if len(pair) == 2 and (last := derived.closeness_of(own, self._some_rows(pair))).chance < SURE:
                distances = [c for c in pair if c not in self.kept and len(set(plain) - set(pair)) > 1]
                self.matches |= dict.fromkeys(distances, Match(f"a step towards {self.names[column]!r}", last.chance))
                yield last

    def _doubt(self, column: int) -> str | None:
        """Leaves the column out, warns of it, or says why the table does not settle what it is."""
        at, name, match = self.columns.index(column), self.names[column], self.matches.get(column)
        if match:
            is_beside = any(self._looks_derived(c) for c in self.columns[max(at - 1, 0) : at + 2] if c != column)
            chance = match.chance * (_BESIDE_WORKINGS if is_beside else 1)
            if chance < SURE:
                self.reasons[column] = match.reason
                return None
        if column in self.hinted and name in words.RESULT:
            self.reasons[column] = "a result, by its name"
        elif match and chance < DOUBTFUL and self.are_alternatives:
            return f"could be a criterion, or {match.reason}"
        elif self._is_unexplained_result(column):
            if column not in self.hinted or not any(column in ranked for ranked in self.ranked.values()):
                return "could be a criterion, or a result of the others"
            self.reasons[column] = "the result that the rows are ranked by"
        elif reason := match.reason if match and match.chance < WORTH_A_WORD else self._oddity_of(column):
            self.warnings.append(counted_anyway(name, reason))
        return None

    def _oddity_of(self, column: int) -> str | None:
        """Why a last column that follows no formula may still be a result."""
        others = [c for c in self.values if c != column and not self._looks_derived(c)]
        if column not in self.values or len(others) < 2 or column < others[-1] or not self.are_alternatives:
            return None
        if words.SOUNDS_OVERALL.among(self.names[c] for c in (*others, column)) == [self.names[column]]:
            return "a result, by its name"
        if self._decides_the_ranks(column):
            return "a result, as the ranks follow it"
        total = round(sum(self._weights_without(column).values()), 9)
        if self._is_past_weights(column) and self.weights.get(column, 1) in (1, 100, total):
            return "a result, as the weights add up without it"
        own, finest = self.values[column], min(derived.last_digit(self.values[c]) for c in others)
        is_finer = len(others) > 2 and abs(own).max() <= 1 and finest / derived.last_digit(own) > 500
        return "a result, as it has more digits than the others" if is_finer else None

    def _is_unexplained_result(self, column: int) -> bool:
        plain = [c for c in self.columns if c not in (column, *self.hinted) and not self._looks_derived(c)]
        if len(plain) < 2:
            return False
        if column in self.hinted:
            return not plain[0] < column < plain[-1]
        before = [c for c in self.columns if c < column][-2:]
        if not self.are_alternatives or column not in self.values or column < plain[1]:
            return False
        rankings = [ranked for c, ranked in self.ranked.items() if self._looks_derived(c)]
        is_singled_out = column in self.apart or (len(rankings) == 1 and column in rankings[0])
        if is_singled_out and column > plain[-1]:
            step = derived.step_of(self.values[column])
            if all(step < derived.step_of(self.values[c]) for c in plain if c in self.values):
                return True
        return all(map(self._looks_derived, before))

    def _decides_the_ranks(self, column: int) -> bool:
        """Whether only ranks that are called so come after it, and follow it. Rounding may have made ties in it."""
        later, own = [c for c in self.columns if c > column], self.values[column]
        if len(later) != 1 or later[0] not in self.ranked or self.names[later[0]] not in words.RANK:
            return False
        is_explained = any(c in self.hinted for c in self.ranked[later[0]])
        is_telling = column in self.rankable and len(own) >= _FEWEST_RANKED and 2 * len(np.unique(own)) > len(own)
        return is_telling and not is_explained and derived.is_monotone(self.values[later[0]], own)

    def settle(self, table: Table, line: int) -> None:
        """Raises if a column could be either."""
        if len(self.columns) - sum(map(self._looks_derived, self.matches)) < 2:
            # Examples are often made of criteria that trade off exactly. Nothing would be left to weigh.
            self.matches = {c: match for c, match in self.matches.items() if c in self.hinted}
        for column in self.columns:
            if column not in self.kept and (doubt := self._doubt(column)):
                raise table.error(line, f"the column {self.names[column]!r} {doubt}. {_WAYS_OUT}", column)
