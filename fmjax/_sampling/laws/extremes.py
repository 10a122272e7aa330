"""The corners of any convex family, from a list that linear programs make once."""

from itertools import combinations
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.linear_indices import IMPORTANCE, INTERACTION, ORNESS
from fmjax._engine.bits import Step, uniforms
from fmjax._families.geometry import member_at
from fmjax._families.normal_form import NormalForm
from fmjax._families.symmetry import interchangeable_classes, is_self_dual
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, rows_at, static, tables
from fmjax._numerics.fusion import computed_once, in_row_order, transposed
from fmjax._process.progress import stage
from fmjax._sampling.laws.corners import Corners, picks, ranks, weighted_sum
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.games import PlanningSpace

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
            images = computed_once(lambda: self.by_class[ranks(numbers[1:], self.classes)])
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
