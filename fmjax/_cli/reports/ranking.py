"""Everything that `fmjax rank` reports, worked out only for the alternatives that will be shown."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._cli.reports.summary import as_reported, reported_space
from fmjax._decision import extremes
from fmjax._decision.bounds import representative_vector
from fmjax._decision.extremes import greatest_regrets, most_telling_pair
from fmjax._decision.preference import always_ahead, decision_problem
from fmjax._decision.smaa import BYTES_PER_TOTAL
from fmjax._decision.tally import Tally, count_firsts, tally
from fmjax._families.family import Family, normal_form
from fmjax._io.tables.named import NamedTable
from fmjax._measures.indices import shapley
from fmjax._measures.space import Space
from fmjax._runtime.limits import (
    MOST_ALTERNATIVES,
    MOST_ALTERNATIVES_FOR_EXTREMES,
    MOST_DENSE_CRITERIA,
    MOST_LISTED_ALTERNATIVES,
    MOST_PLANNED_COEFFICIENTS,
    MOST_QUADRATIC_WEIGHTS,
)
from fmjax._runtime.memory import require_memory
from fmjax._runtime.messages import stage
from fmjax._sampling.laws import corners_need_programs
from fmjax._sampling.stream import Source, sampled_source

# Up to here, comparing all pairs costs less than a second pass would.
_MOST_COMPARED_IN_PASSING = 64
_NUMBERS_PER_CHUNK = 1 << 22
_SECONDS_FOR_EXTREMES, _SECONDS_FOR_REGRETS = 10, 5
# The next question is chosen on so many draws, among so many of the best alternatives.
_DRAWS_FOR_QUESTION, _MOST_IN_QUESTION = 4096, 20
# The leader is tried on so many varied measures. It owes its share to the uniform law if it loses so much there.
_VARIED_DRAWS, _TELLING_LOSS = 4096, 0.15
# Past this, one linear or quadratic program on the values takes many seconds.
_MOST_CRITERIA_FOR_PROGRAMS = 10


class Wishes(NamedTuple):
    # How many of the best alternatives to report on, and how many of the first ranks.
    listed: int
    ranks: int
    pairwise: bool


@dataclass(frozen=True)
class _Study:
    source: Source
    table: NamedTable
    count: int
    seed: int

    def _tables(self, sizes: list[int]) -> Iterator[np.ndarray]:
        """Per chunk, the one table or one per measure, from 0 to 1."""
        table, random = self.table, np.random.default_rng(self.seed)
        floor, span = table.low.min(), table.high.max() - table.low.min() or 1
        for size in sizes:
            yield ((table.drawn(random, size) if table.first_range else table.low) - floor) / span

    def _sizes(self) -> list[int]:
        scores = self.table.low.size if self.table.first_range else 4 * len(self.table.low)
        size = max(16, _NUMBERS_PER_CHUNK // max(self.source.space.size, scores))
        return [min(size, self.count - first) for first in range(0, self.count, size)]

    def tally(self, among: slice | np.ndarray, ranks: int, pairwise: bool) -> Tally:
        sizes, totals = self._sizes(), None
        with stage("ranking", self.count, "measures") as advance:
            for mu, scores in zip(self.source.chunks(self.count, sizes[0]), self._tables(sizes), strict=True):
                part = tally(mu, self.source.space, scores[..., among, :], ranks, pairwise)
                part = jax.tree.map(lambda total: np.asarray(total, np.float64), part)
                totals = part if totals is None else jax.tree.map(np.add, totals, part)
                advance(len(mu))
        return Tally(*totals)  # type: ignore[misc]

    def confidence(self, centres: np.ndarray, owners: np.ndarray) -> np.ndarray:
        sizes = self._sizes() if self.table.first_range else [1]
        counts = (count_firsts(centres.astype(np.float32), owners, self.source.space, t) for t in self._tables(sizes))
        return np.asarray(sum(np.asarray(part, np.float64) for part in counts)) / np.sum(sizes)

    def next_question(self, among: np.ndarray, ties: float) -> dict[str, Any] | None:
        """A range counts at its middle, as it will in the statement that gives the answer."""
        middle, count = self.table.middle[among], min(self.count, _DRAWS_FOR_QUESTION)
        weights = self.source.space.choquet_matrix(middle - middle.min())
        chunks = self.source.chunks(count, min(count, self._sizes()[0]))
        found = most_telling_pair(np.hstack([weights @ np.asarray(mu, np.float64).T for mu in chunks]).T, ties)
        if found is None:
            return None
        return {"alternatives": [self.table.row_names[among[a]] for a in found[:2]], "first_is_ahead": found[2]}


class _Programs(NamedTuple):
    """Which results can be had from linear or quadratic programs over a family, in good time."""

    preference: bool = False
    extremes: bool = False
    representative: bool = False


def _programs_for(family: Family) -> _Programs:
    form = normal_form(family)
    if not form.is_convex:
        return _Programs()
    if games := form.games:
        is_plannable = games.layout.count <= MOST_PLANNED_COEFFICIENTS
        return _Programs(is_plannable, is_plannable, games.size <= MOST_QUADRATIC_WEIGHTS // 2)
    is_small = form.n <= _MOST_CRITERIA_FOR_PROGRAMS
    return _Programs(form.n <= MOST_DENSE_CRITERIA, is_small, is_small)


def require_rankable(alternatives: int, wishes: Wishes) -> None:
    if alternatives > MOST_ALTERNATIVES:
        raise ValueError(f"rank takes up to {MOST_ALTERNATIVES:,} alternatives, but the table has {alternatives:,}.")
    if min(wishes.listed, alternatives) > MOST_LISTED_ALTERNATIVES:
        raise ValueError(
            f"A report lists up to {MOST_LISTED_ALTERNATIVES:,} alternatives, each against all the others, but this "
            f"one would list {min(wishes.listed, alternatives):,}. Choose the best with --top."
        )


def _by_programs(family: Family, table: NamedTable, listed: np.ndarray, mean_rank: np.ndarray) -> dict[str, Any]:
    """What holds over the whole family. A range counts at whichever end makes the claim hardest."""
    programs = _programs_for(family)
    found = dict.fromkeys(
        ("necessary_preference", "best_rank", "worst_rank", "rank_bounds", "greatest_regret", "regret_bound")
    )
    if not programs.preference:
        return found
    ends, count = [table.low, table.high] if table.first_range else [table.low], len(listed)
    problem = decision_problem(family, np.vstack([scores[listed] for scores in ends]), "rank")
    # Only a's low end against b's high end is asked.
    asked = np.zeros((len(problem.table),) * 2, bool)
    asked[:count, -count:] = True
    found["necessary_preference"] = always_ahead(problem, False, asked)[:count, -count:] | np.eye(count, dtype=bool)
    if programs.extremes and len(table.low) <= MOST_ALTERNATIVES_FOR_EXTREMES:
        everyone = decision_problem(family, np.vstack(ends), "rank")
        reached, bound = extremes.extremes_of(everyone, listed.tolist(), _SECONDS_FOR_EXTREMES, len(ends) > 1)
        found |= {"best_rank": reached[0] + 1, "worst_rank": reached[1] + 1, "rank_bounds": bound.T + 1}
        # The best come first, in case the time runs out.
        order = np.argsort(mean_rank[listed], kind="stable")
        regrets = greatest_regrets(everyone, listed[order], _SECONDS_FOR_REGRETS, len(ends) > 1)
        found["greatest_regret"], found["regret_bound"] = regrets[np.argsort(order)].T
    return found


def _representative(family: Family, source: Source, table: NamedTable, mean: np.ndarray) -> tuple[str, np.ndarray]:
    """The rule, and every alternative's score. A range counts at its middle."""
    space: Space
    if _programs_for(family).representative:
        polytope, vector = representative_vector(family, "variance")
        rule, space = "least variance", polytope.space
    else:
        rule, vector, space = "mean of the draws", mean, source.space
    parts = np.array_split(table.middle, 1 + len(table.middle) // 1024)
    return rule, np.concatenate([space.choquet_matrix(part) @ vector for part in parts])


def _leader(study: _Study, totals: Tally, pairwise: bool) -> dict[str, Any] | None:
    """Who comes first most often under the uniform law, and how often under the varied one, if that is worth asking."""
    source, firsts, family = study.source, totals.ranks[:, 0], study.source.family
    leader, share = firsts.argmax(), firsts.max() / study.count
    if share < _TELLING_LOSS or not normal_form(family).is_convex:
        return None
    if not _programs_for(family).representative and corners_need_programs(family):
        return None
    varied = sampled_source(source.key, family, None, None, not source.space.has_values, "varied")
    count = min(study.count, _VARIED_DRAWS)
    # The same shapes as before, so that nothing more is compiled for the ranks.
    again = replace(study, source=varied, count=count).tally(slice(None), totals.ranks.shape[1], pairwise)
    varied_share = again.ranks[leader, 0] / count
    return {
        "alternative": study.table.row_names[leader],
        "uniform": float(share),
        "varied": float(varied_share),
        "owes_share_to_law": bool(share - varied_share >= _TELLING_LOSS + count**-0.5),
    }


def rank_report(
    key: jax.Array, seed: int, family: Family, law: str, table: NamedTable, count: int, wishes: Wishes
) -> dict[str, Any]:
    """Alternatives keep the table's order, unless some are left out: then the best by mean rank come first."""
    everyone = len(table.low)
    source = sampled_source(key, family, None, None, normal_form(family).games is not None, law)
    space, ranks = source.space, min(wishes.ranks, everyone)
    needed = BYTES_PER_TOTAL * everyone * (ranks + space.size)
    require_memory(needed, f"Ranking {everyone:,} alternatives", "Use --family 2-additive.")
    study, is_cut = _Study(source, table, count, seed), wishes.listed < everyone
    in_passing = wishes.pairwise and (not is_cut or everyone <= _MOST_COMPARED_IN_PASSING)
    totals = study.tally(slice(None), ranks, in_passing)
    mean_rank = 1 + totals.rank_sums[:, 0] / count
    listed = np.argsort(mean_rank, kind="stable")[: wishes.listed] if is_cut else np.arange(everyone)
    winning = None
    if wishes.pairwise:
        winning = (totals.wins[np.ix_(listed, listed)] if in_passing else study.tally(listed, 1, True).wins) / count

    shares, is_winner = totals.ranks[listed] / count, totals.ranks[listed, 0] > 0
    centres = totals.firsts[listed] / np.where(is_winner, totals.ranks[listed, 0], np.nan)[:, None]
    confidence = np.full(len(listed), np.nan)
    if is_winner.any():
        confidence[is_winner] = study.confidence(centres[is_winner], listed[is_winner])
    central = space.wrap(centres)
    rule, scores = _representative(family, source, table, totals.firsts.sum(axis=0) / count)
    # Of the table, since scores that all tie differ by rounding alone.
    ties = 1e-7 * (table.high.max() - table.low.min() or 1)
    return {
        "alternatives": [table.row_names[a] for a in listed],
        "total_alternatives": everyone,
        "method": source.method,
        "mean_rank": mean_rank[listed],
        "rank_acceptability": shares,
        "standard_error": np.sqrt((shares * (1 - shares)).clip(0) / count),
        "pairwise_winning": winning,
        "central_measures": as_reported(central, 1e-5) if reported_space(space).has_values else None,
        "central_coefficients": None if space.has_values else centres,
        "central_importance": np.asarray(shapley(central)),
        "confidence": confidence,
        "representative_rule": rule,
        "representative_score": scores[listed],
        "representative_rank": 1 + np.searchsorted(np.sort(-scores), -scores[listed] - ties),
        "leader": _leader(study, totals, in_passing) if law == "uniform" else None,
        "next_question": study.next_question(
            np.lexsort((mean_rank, -totals.ranks[:, 0]))[:_MOST_IN_QUESTION], 10 * ties
        ),
    } | _by_programs(family, table, listed, mean_rank)
