"""The best and the worst rank that each alternative can take, by mixed-integer programming."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._core.checks import ArrayLike
from fmjax._decision.preference import Contest, contest_of
from fmjax._families.family import Family
from fmjax._geometry.interior import solve_linear_program
from fmjax._process.progress import showing_progress, stage
from fmjax._process.settings import array_function

MOST_ALTERNATIVES = 500
# One score is ahead of another when it leads by this share of the largest lead that the two could have.
_LEAD = 1e-5


class Extremes(NamedTuple):
    """Rows: best and worst. Columns: alternatives. The truth lies between the two fields, which agree if proved."""

    # Taken by some member.
    reached: np.ndarray
    # Passed by none.
    bound: np.ndarray


class _Rivals(NamedTuple):
    """Per rival whose place is open, a row `rows @ x + constants` that is not negative where it is placed as wanted."""

    rows: np.ndarray
    constants: np.ndarray
    # How many others are placed as wanted under every member.
    certain: int

    def met(self, x: np.ndarray) -> int:
        return self.certain + int((self.rows @ x + self.constants >= -_LEAD / 2).sum())


def _rivals(contest: Contest, a: int, ahead: bool, has_ranges: bool) -> _Rivals:
    """Rivals are wanted ahead of a for its worst rank, and not ahead for its best."""
    polytope, count = contest.polytope, len(contest.table) // (1 + has_ranges)
    others, a = np.delete(np.arange(count), a) + count * (has_ranges and ahead), a + count * (has_ranges and not ahead)
    gains = contest.table[others] - contest.table[a]
    never, always = (gains <= 0).all(axis=1), (gains > 0).all(axis=1)
    undecided = others[~never & ~always]
    leads = np.array([contest.lead(b, a) for b in undecided]).reshape(len(undecided), len(polytope.offset))
    leads /= np.maximum(polytope.space.largest_sum(leads), 1)[:, None]
    sign = 1 if ahead else -1
    return _Rivals(
        sign * leads @ polytope.basis,
        sign * leads @ polytope.offset - _LEAD * ahead,
        int((always if ahead else never).sum()),
    )


def _nearly_all(contest: Contest, rivals: _Rivals) -> tuple[np.ndarray, bool]:
    """The point with the least total shortfall, and whether it has none."""
    polytope, count = contest.polytope, len(rivals.constants)
    rows = sparse.block_array(
        [
            [polytope.rows, None, polytope.constants[:, None]],
            [rivals.rows, sparse.eye_array(count), rivals.constants[:, None]],
        ]
    )
    bounds = np.array([(0, 1)] * polytope.dimension + [(0, np.inf)] * count + [(1, 1)], float)
    solution = solve_linear_program(np.r_[np.zeros(polytope.dimension), np.ones(count), 0], rows, bounds)
    assert solution is not None
    return solution[: polytope.dimension], solution[polytope.dimension : -1].sum() < _LEAD / 100


def _most_met(contest: Contest, rivals: _Rivals, seconds: float) -> tuple[int, int]:
    """How many rivals some member places as wanted, and a bound on how many any does."""
    from scipy.optimize import LinearConstraint, milp

    polytope, count = contest.polytope, len(rivals.constants)
    # No lead passes 1 in size, so a switch that is off frees its row.
    constraints = [
        LinearConstraint(
            sparse.hstack([polytope.rows, sparse.csr_array((len(polytope.constants), count))]), -polytope.constants
        ),
        LinearConstraint(np.hstack([rivals.rows, -(1 + _LEAD) * np.eye(count)]), -rivals.constants - 1 - _LEAD),
    ]
    switches = np.arange(polytope.dimension + count) >= polytope.dimension
    options = {"mip_rel_gap": 0} | ({"time_limit": seconds} if seconds < math.inf else {})
    result = milp(-1.0 * switches, integrality=switches, bounds=(0, 1), constraints=constraints, options=options)
    if result.status not in (0, 1):
        raise ValueError(f"The program for a rank could not be solved: {result.message}")
    reached = rivals.certain if result.x is None else rivals.met(result.x[: polytope.dimension])
    bound = count if result.mip_dual_bound is None else math.floor(min(-result.mip_dual_bound, count) + 1e-6)
    return reached, reached if result.status == 0 else rivals.certain + bound


def extremes_of(
    contest: Contest, which: Sequence[int], seconds: float = math.inf, has_ranges: bool = False
) -> Extremes:
    """For some of the alternatives. With a limit on the time, the hardest may be left unproved.

    With `has_ranges`, the table holds every alternative's low ends and then their high ends.
    """
    deadline, last = time.monotonic() + seconds, len(contest.table) // (1 + has_ranges) - 1
    reached, bound = np.zeros((2, 2, len(which)), int)
    hard = []
    with stage("extreme ranks", 4 * len(which), "programs") as advance:
        for side, place in np.ndindex(reached.shape):
            rivals = _rivals(contest, which[place], bool(side), has_ranges)
            reached[side, place] = rivals.met(contest.polytope.interior)
            bound[side, place] = rivals.certain + len(rivals.constants)
            if not contest.polytope.dimension:
                bound[side, place] = reached[side, place]
            if reached[side, place] < bound[side, place] and time.monotonic() < deadline:
                x, is_whole = _nearly_all(contest, rivals)
                reached[side, place] = max(reached[side, place], rivals.met(x))
                bound[side, place] = max(reached[side, place], bound[side, place] - (not is_whole))
            hard += [(side, place)] * int(reached[side, place] < bound[side, place])
            advance(2 - int(reached[side, place] < bound[side, place]))
        for number, (side, place) in enumerate(hard):
            if (left := deadline - time.monotonic()) > 0:
                rivals = _rivals(contest, which[place], bool(side), has_ranges)
                found, most = _most_met(contest, rivals, min(left, 4 * left / (len(hard) - number)))
                reached[side, place] = max(reached[side, place], found)
                bound[side, place] = max(reached[side, place], min(bound[side, place], most))
            advance(1)
    return Extremes(*(np.stack([last - counts[0], counts[1]]) for counts in (reached, bound)))


@array_function
def extreme_ranks(family: Family, alternatives: ArrayLike, *, progress: bool = False) -> tuple[jax.Array, jax.Array]:
    """`(best, worst)`: each alternative's extreme ranks over all members of a convex family.

    A rank is the number of alternatives that score more, so 0 is first and tied alternatives share the better rank.
    The answer is exact, and can take long when dozens of alternatives are close.
    """
    with showing_progress(progress):
        contest = contest_of(family, alternatives, "extreme_ranks")
        if len(contest.table) > MOST_ALTERNATIVES:
            raise ValueError(
                f"extreme_ranks takes up to {MOST_ALTERNATIVES} alternatives, but got {len(contest.table):,}. "
                "smaa gives the ranks that a sample of measures reaches."
            )
        best, worst = extremes_of(contest, range(len(contest.table))).reached
    return jnp.asarray(best, np.int32), jnp.asarray(worst, np.int32)
