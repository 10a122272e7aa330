"""Laws on the vertices of a family: single games, weighted votes, or a list that linear programs make."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import reduce
from itertools import combinations
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.normal_form import NormalForm
from fmjax._families.polytope import Polytope, order_by_inclusion
from fmjax._families.structure import interchangeable_classes, is_self_dual, member_at
from fmjax._measures.games import Games, PlanningSpace
from fmjax._measures.indices import IMPORTANCE, INTERACTION, ORNESS
from fmjax._measures.space import MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.arrays import Table, larger, rows_at, static, tables
from fmjax._runtime.bits import Step, threefry, uniforms
from fmjax._runtime.fusion import computed_once, in_row_order, in_turn, transposed
from fmjax._runtime.messages import stage
from fmjax._runtime.subsets import subset_sizes

# What a law needs of a family's extreme members.

_ROWS_PER_LAUNCH = 32


class Corners(ABC):
    """A law on the vertices of a family. Measures are columns in `space`, and `keys` is (2, columns)."""

    space: MeasureSpace
    # In a word or two, for reports.
    method: ClassVar[str]
    reads_member: ClassVar[bool] = False

    @abstractmethod
    def blended(self, keys: jax.Array, weights: jax.Array, member: jax.Array) -> jax.Array:
        """The sum of a corner for each row of `weights`, times that row. `member` is a uniform draw, if read."""


def weighted_sum(weights: Iterable[jax.Array], terms: Iterable[jax.Array]) -> jax.Array:
    """The select keeps a compiler from fusing some products with the sum and not others, which rounds differently."""
    products = (jnp.where(weight > 0, weight * term, 0) for weight, term in zip(weights, terms, strict=True))
    return reduce(jnp.add, products)


def picks(keys: jax.Array, count: int, starts: Table) -> jax.Array:
    """(count, columns) places in a list: one of its groups at random, and then one of that group's places.

    `starts` has each group's first place, and then the list's length.
    """
    of_group, within = threefry(keys[:, None], Step.CORNERS, jnp.arange(count, dtype=np.uint32)[:, None])
    group, starts = (of_group % np.uint32(len(starts) - 1)).astype(np.int32), jnp.asarray(starts, np.uint32)
    first, after = (starts.at[group + step].get(mode="promise_in_bounds") for step in (0, 1))
    return (first + within % (after - first)).astype(np.int32)


def _ranks(numbers: jax.Array, classes: Table = None) -> jax.Array:
    """Each row's place in its column, when that is sorted by class and then by number. Ties go to the first row."""
    rows = jnp.arange(len(numbers), dtype=np.int32)

    def count_if_ahead(total: jax.Array, other: tuple) -> tuple[jax.Array, None]:
        number, row, own_class = other
        leads = jnp.where((row < rows)[:, None], number[None] <= numbers, number[None] < numbers)
        if classes is not None:
            leads = jnp.where((own_class == classes)[:, None], leads, (own_class < classes)[:, None])
        return total + leads, None

    return in_turn(count_if_ahead, jnp.zeros_like(numbers, np.int32), (numbers, rows, classes), _ROWS_PER_LAUNCH)


@tables
class SingleGames(Corners):
    """Each size of set is as likely as any other, and the games "either of a pair" count as one more size."""

    space: MeasureSpace = static()
    games: Games = static()
    method: ClassVar[str] = "single games"

    def blended(self, keys: jax.Array, weights: jax.Array, member: jax.Array) -> jax.Array:
        layout, n = self.games.layout, self.games.n
        starts = np.unique([*layout.starts, self.games.size - 1])
        chosen = computed_once(lambda: picks(keys, len(weights), starts))
        places = jnp.arange(layout.count, dtype=np.int32)[:, None]
        if not self.games.signed_pairs:
            return weighted_sum(weights, (places == game for game in chosen))

        is_either = chosen >= layout.count
        place = jnp.where(is_either, chosen - (layout.count - n), chosen)
        # The game "either" adds 1 to each of its criteria, and takes 1 from the pair.
        first, second = computed_once(
            lambda: [jnp.where(is_either, jnp.asarray(column)[place], chosen) for column in layout.members.T]
        )
        singles = ((places[:n] == i) | (places[:n] == j) for i, j in zip(first, second, strict=True))
        signs = jnp.where(is_either, -1, 1).astype(weights.dtype)
        pairs = (jnp.where(places[n:] == own, sign, 0) for own, sign in zip(place, signs, strict=True))
        return jnp.concatenate([weighted_sum(weights, singles), weighted_sum(weights, pairs)])


# The corners of an order polytope, as weighted votes.
# Sets that win a vote take their greatest value, and the others their least. The winners include their supersets, so
# the result is a member, and with every value at an extreme it is a vertex.


class _Ballot(NamedTuple):
    """Each has a row per criterion, or one row."""

    votes: jax.Array
    vote_of_member: jax.Array
    quota: jax.Array
    tier: jax.Array


@tables
class Votes(Corners):
    """Sets whose values are always equal form one group. The tables have an entry per group."""

    space: MeasureSpace = static()
    least: Table
    greatest: Table
    # The set whose votes the group has.
    stand_ins: Table
    # The vote settles one tier; those above it win and those below lose.
    tiers: Table
    tier_count: int = static()
    # Per set.
    group_of: Table
    method: ClassVar[str] = "weighted votes"
    reads_member: ClassVar[bool] = True

    def _ballot(self, fractions: jax.Array) -> _Ballot:
        n = self.space.n
        numbers, for_member, for_voters, for_quota = jnp.split(fractions, [n, n + 1, n + 2])
        voters = jnp.floor(2 / for_voters)
        # The largest numbers vote. Less the next largest, they are independent and uniform again, up to a scale.
        cut = jnp.where(_ranks(numbers) < n - voters, numbers, 0).max(axis=0, keepdims=True)
        roots = jnp.concatenate([larger(numbers - cut, jnp.zeros_like(cut)), for_member * (voters > n)])
        votes = jnp.where(roots > 0, roots * roots, 0)
        place = self.tier_count / (1 + (1 / for_quota - 1) ** 2)
        tier = jnp.floor(place)
        return _Ballot(votes[:n], votes[n:], (place - tier) * reduce(jnp.add, votes)[None], tier)

    def _corner(self, ballot: _Ballot, member: jax.Array) -> jax.Array:
        stand_ins, tiers = self.stand_ins[:, None], self.tiers[:, None]
        cast = (jnp.where(stand_ins >> i & 1, vote[None], 0) for i, vote in enumerate(ballot.votes))
        tally = reduce(jnp.add, cast, weighted_sum([ballot.vote_of_member], [member]))
        wins = (tiers > ballot.tier) | (tiers == ballot.tier) & (tally > ballot.quota)
        return jnp.where(wins, self.greatest[:, None], self.least[:, None])

    def blended(self, keys: jax.Array, weights: jax.Array, member: jax.Array) -> jax.Array:
        count, columns = weights.shape
        # Each corner's numbers take columns of their own, so that one ballot serves all.
        fractions = uniforms(keys, Step.CORNERS, (self.space.n + 3) * count, weights.dtype).reshape(-1, count * columns)
        parts = (jnp.split(rows, count, axis=1) for rows in computed_once(lambda: self._ballot(fractions)))
        ballots, of_groups = list(map(_Ballot, *parts)), rows_at(member, self.stand_ins)
        by_group = computed_once(lambda: weighted_sum(weights, (self._corner(own, of_groups) for own in ballots)))
        return rows_at(by_group, self.group_of)


def votes_on(polytope: Polytope) -> Votes | None:
    """None unless the polytope is ordered by inclusion, and ties only sets of one size."""
    order, sizes = order_by_inclusion(polytope), subset_sizes(polytope.n)
    if order is None:
        return None
    # A set that had a smaller one's votes would win less often than its complement loses.
    if (sizes[polytope.free[polytope.basis.indices]] != sizes[np.diff(polytope.basis.indptr) > 0]).any():
        return None
    by_set = polytope.measure(order.least), polytope.measure(order.greatest), polytope.basis @ polytope.free
    (least, greatest, stand_ins), group_of = np.unique(by_set, axis=1, return_inverse=True)
    return Votes(Values(polytope.n), least, greatest, stand_ins.astype(int), np.zeros(len(least)), 1, group_of.ravel())


def votes_by_size(n: int) -> Votes:
    """For the measures in which a larger set never has a smaller value."""
    sizes, subsets = subset_sizes(n), np.arange(1 << n)
    return Votes(Values(n), (sizes == n) * 1.0, (sizes > 0) * 1.0, subsets, sizes - 1.0, n - 1, subsets)


_INDICES = (ORNESS, IMPORTANCE, INTERACTION)
# A program costs about as much as the entries of its rows, and so many more.
_OVERHEAD, _WORK = 5_000, 8_000_000
_FEWEST_PROGRAMS, _MOST_PROGRAMS, _MOST_SUMS = 16, 1024, 64
# Beside an index that is taken to its extreme, a random sum has this weight, and settles the ties.
_TIE_BREAK = 1e-3


@tables
class ListedCorners(Corners):
    space: MeasureSpace = static()
    vertices: Table
    # Rows of `vertices`, in four groups: the extremes of the three indices, and the maxima of random sums.
    listed: Table
    starts: Table
    # Per criterion, its class of interchangeable ones, and the criteria by class. None if each is alone.
    classes: Table
    by_class: Table
    is_self_dual: bool = static()
    method: ClassVar[str] = "extremes of indices"

    def blended(self, keys: jax.Array, weights: jax.Array, member: jax.Array) -> jax.Array:
        chosen = computed_once(lambda: self.listed[picks(keys, len(weights), self.starts)])
        corners = (rows_at(self.vertices, own) for own in chosen)
        total = transposed(in_row_order(lambda: weighted_sum(weights[..., None], corners)))
        numbers = uniforms(keys, Step.SYMMETRY, 1 if self.classes is None else 1 + self.space.n, weights.dtype)
        if self.classes is not None:
            images = computed_once(lambda: self.by_class[_ranks(numbers[1:], self.classes)])
            total = computed_once(lambda: self.space.relabelled(total, images))
        return jnp.where(numbers[:1] < 0.5, self.space.dual(total), total) if self.is_self_dual else total


def _random_sum(space: PlanningSpace, random: np.random.Generator) -> np.ndarray:
    """Cauchy weights, under which a few terms decide. Each kind of index is as likely to be among them."""
    n = space.n
    groups: list[list] = [[()], [(i,) for i in range(n)], [random.choice(n, 2, replace=False) for _ in range(n)]]
    terms = (
        random.standard_cauchy() / len(own) * space.index_weights(index, group)
        for index, own in zip(_INDICES, groups, strict=True)
        for group in own
    )
    return sum(terms, np.zeros(space.size))


def _objectives(polytope: Polytope, classes: np.ndarray) -> tuple[list[np.ndarray], list[list[int]]]:
    """What to maximise, and the four groups of the list. Indices that a relabelling takes into each other share one."""
    space, random = polytope.space, np.random.default_rng(0)
    programs = int(np.clip(_WORK // (polytope.rows.nnz + _OVERHEAD), _FEWEST_PROGRAMS, _MOST_PROGRAMS))
    objectives = [_random_sum(space, random) for _ in range(min(programs // 8, _MOST_SUMS))]
    listed = [list(range(len(objectives)))]
    for number, index in enumerate(_INDICES):
        orbits: dict[tuple, list] = {}
        for group in combinations(range(space.n), index.group_size):
            orbits.setdefault(tuple(sorted(classes[list(group)])), []).append(group)
        # The largest orbits come first, in case there are too many for the programs that are left.
        shuffled = map(list(orbits.values()).__getitem__, random.permutation(len(orbits)))
        affordable = max(1, (programs - len(objectives)) // (2 * (len(_INDICES) - number)))
        listed.append([])
        for orbit in sorted(shuffled, key=len, reverse=True)[:affordable]:
            lead = space.index_weights(index, orbit[0])
            for sign in (1, -1):
                noise = _random_sum(space, random)
                listed[-1] += [len(objectives)] * len(orbit)
                objectives.append(sign * lead / abs(lead).max(initial=1e-9) + _TIE_BREAK * noise / abs(noise).max())
    return objectives, listed


def extremes_of(form: NormalForm, space: MeasureSpace) -> ListedCorners:
    polytope, classes = form.polytope, interchangeable_classes(form)
    objectives, listed = _objectives(polytope, classes)
    vertices = []
    with stage("finding corners", len(objectives), "programs") as advance:
        for objective in objectives:
            vertices.append(member_at(polytope.space, polytope.minimiser(-objective / abs(objective).max()), space))
            advance(1)
    labels, by_class = (None, None) if len(set(classes)) == form.n else (classes, np.argsort(classes, kind="stable"))
    starts = np.cumsum([0, *map(len, listed)])
    return ListedCorners(
        space, np.array(vertices), np.concatenate(listed), starts, labels, by_class, is_self_dual(form)
    )
