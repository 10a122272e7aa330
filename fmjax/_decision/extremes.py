"""The worst and the best that can come of an alternative: its extreme ranks, and its regret."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.special import entr

from fmjax._decision.bounds import minimise_auxiliary
from fmjax._decision.preference import DecisionProblem, decision_problem
from fmjax._families.family import Family
from fmjax._families.polytope import Polytope
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.limits import MOST_ALTERNATIVES_FOR_EXTREMES
from fmjax._runtime.messages import showing_progress, stage
from fmjax._runtime.process import without_chatter
from fmjax._runtime.settings import array_function

# One score is ahead of another when it leads by this share of the largest lead that the two could have.
_LEAD = 1e-5
# The mixed-integer solver prints such lines whatever its options say.
_HIGHS_CHATTER = rb"Highs\w*::.*\n"


class Extremes(NamedTuple):
    """Rows: best and worst. Columns: alternatives. The truth lies between the two fields, which agree if proved."""

    # Taken by some member.
    reached: np.ndarray
    # Passed by none.
    bound: np.ndarray


class _Rivals(NamedTuple):
    """The other alternatives. They are wanted ahead for the worst rank, and not ahead for the best.

    Each whose place is open has a row of `rows @ x + constants`, which is not negative where it is placed as wanted.
    """

    rows: np.ndarray
    constants: np.ndarray
    # How many are placed as wanted under every member.
    certain: int

    def placed_at(self, x: np.ndarray) -> int:
        return self.certain + int((self.rows @ x + self.constants >= -_LEAD / 2).sum())


def _rivals(problem: DecisionProblem, a: int, others: np.ndarray, ahead: bool) -> _Rivals:
    polytope, gains = problem.polytope, problem.table[others] - problem.table[a]
    never_ahead, always_ahead = (gains <= 0).all(axis=1), (gains > 0).all(axis=1)
    undecided = others[~never_ahead & ~always_ahead]
    leads = np.array([problem.lead(b, a) for b in undecided]).reshape(len(undecided), len(polytope.offset))
    leads /= np.maximum(polytope.space.largest_sum(leads), 1)[:, None]
    if ahead:
        return _Rivals(leads @ polytope.basis, leads @ polytope.offset - _LEAD, int(always_ahead.sum()))
    return _Rivals(-leads @ polytope.basis, -leads @ polytope.offset, int(never_ahead.sum()))


def _by_relaxation(polytope: Polytope, rivals: _Rivals, deadline: float) -> tuple[int, int]:
    """How many rivals some member places as wanted, and a bound on how many any does, by one linear program at most."""
    count = len(rivals.constants)
    reached = rivals.placed_at(polytope.interior)
    bound = rivals.certain + count if polytope.dimension else reached
    if reached == bound or time.monotonic() >= deadline:
        return reached, bound
    x, shortfalls = minimise_auxiliary(
        polytope, rivals.rows, sparse.eye_array(count), rivals.constants, cost=1, least=0
    )
    reached = max(reached, rivals.placed_at(x))
    return reached, bound if shortfalls.sum() < _LEAD / 100 else max(reached, bound - 1)


def _by_branching(polytope: Polytope, rivals: _Rivals, seconds: float) -> tuple[int, int]:
    """The same two numbers by a mixed-integer program. They agree unless its time runs out."""
    from scipy.optimize import LinearConstraint, milp

    count = len(rivals.constants)
    # Each rival has a binary variable. No lead passes 1 in size, so a 0 there frees its row.
    rows = sparse.block_array([[polytope.rows, None], [rivals.rows, -(1 + _LEAD) * sparse.eye_array(count)]])
    constraint = LinearConstraint(rows, np.append(-polytope.constants, -rivals.constants - 1 - _LEAD))
    is_binary = np.arange(polytope.dimension + count) >= polytope.dimension
    options = {"mip_rel_gap": 0} | ({"time_limit": seconds} if seconds < math.inf else {})
    with without_chatter(_HIGHS_CHATTER):
        result = milp(-1.0 * is_binary, integrality=is_binary, bounds=(0, 1), constraints=constraint, options=options)
    if result.status not in (0, 1):
        raise ValueError(f"The program for a rank could not be solved: {result.message}")
    reached = rivals.certain if result.x is None else rivals.placed_at(result.x[: polytope.dimension])
    bound = count if result.mip_dual_bound is None else math.floor(min(-result.mip_dual_bound, count) + 1e-6)
    return reached, reached if result.status == 0 else rivals.certain + bound


def extremes_of(
    problem: DecisionProblem, which: Sequence[int], seconds: float = math.inf, has_ranges: bool = False
) -> Extremes:
    """For some of the alternatives. With a limit on the time, the hardest may be left unproved.

    With `has_ranges`, the table holds every alternative's low ends and then their high ends.
    """
    deadline = time.monotonic() + seconds
    low_ends = np.arange(len(problem.table) // (2 if has_ranges else 1))
    high_ends = low_ends + len(low_ends) if has_ranges else low_ends

    def rivals_of(is_worst: int, place: int) -> _Rivals:
        own, others = (low_ends, high_ends) if is_worst else (high_ends, low_ends)
        return _rivals(problem, own[which[place]], np.delete(others, which[place]), bool(is_worst))

    reached, bound = np.zeros((2, 2, len(which)), int)
    with stage("extreme ranks", 4 * len(which), "programs") as advance:
        for at in np.ndindex(reached.shape):
            reached[at], bound[at] = _by_relaxation(problem.polytope, rivals_of(*at), deadline)
            advance(1 if reached[at] < bound[at] else 2)
        unproved = list(map(tuple, np.argwhere(reached < bound)))
        for number, at in enumerate(unproved):
            if (left := deadline - time.monotonic()) > 0:
                allowed = min(left, 4 * left / (len(unproved) - number))
                found, most = _by_branching(problem.polytope, rivals_of(*at), allowed)
                reached[at] = max(reached[at], found)
                bound[at] = max(reached[at], min(bound[at], most))
            advance(1)
    last = len(low_ends) - 1
    return Extremes(*(np.stack([last - not_ahead, ahead]) for not_ahead, ahead in (reached, bound)))


@array_function
def extreme_ranks(family: Family, alternatives: ArrayLike, *, progress: bool = False) -> tuple[jax.Array, jax.Array]:
    r"""The best and the worst rank of each alternative over all members of a family.

    A rank is the number of alternatives with a larger Choquet integral,

    $$r_\mu(a) = \bigl|\{b : C_\mu(b) > C_\mu(a)\}\bigr|,$$

    so 0 is first, and tied alternatives share the better rank. Use it beside `smaa`, whose draws can miss a rare rank.
    The answer is exact, and can take long when dozens of alternatives are close.

    Args:
        family: A convex family on n criteria, usually with statements.
        alternatives: A table of shape `(A, n)`. Programs are solved on the host, so it cannot be traced.
        progress: Whether to show a bar on standard error.

    Returns:
        `(best, worst)`, the least and the greatest rank, as integers of shape `(A,)`.

    Raises:
        ValueError: If the family is not convex, a score is not finite, or there are more than 500 alternatives.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.value_between([0], 0.6, 0.9))
        >>> table = [[1, 0], [0, 1], [0.7, 0.7]]
        >>> best, worst = fmjax.extreme_ranks(family, table)
        >>> best.tolist(), worst.tolist()
        ([0, 2, 0], [1, 2, 1])
    """
    with showing_progress(progress):
        problem = decision_problem(family, alternatives, "extreme_ranks")
        if len(problem.table) > MOST_ALTERNATIVES_FOR_EXTREMES:
            raise ValueError(
                f"extreme_ranks takes up to {MOST_ALTERNATIVES_FOR_EXTREMES} alternatives, but got "
                f"{len(problem.table):,}. smaa gives the ranks that a sample of measures reaches."
            )
        best, worst = extremes_of(problem, range(len(problem.table))).reached
    return jnp.asarray(best, np.int32), jnp.asarray(worst, np.int32)


# How much choosing an alternative can cost, and which comparison tells the most about the best one.

# As a share of the table's range.
_ROUNDING = 1e-7
# Where no answer bears on the winner, the most open comparison still tells about the other ranks.
_WEIGHT_OF_OPENNESS = 1e-3


def greatest_regrets(
    problem: DecisionProblem, which: np.ndarray, seconds: float = math.inf, has_ranges: bool = False
) -> np.ndarray:
    """For some alternatives, the most by which any other can lead: one that is reached, beside one never passed.

    The two agree unless the time runs out. `has_ranges` is as for `extremes_of`.
    """
    deadline, polytope, table = time.monotonic() + seconds, problem.polytope, problem.table
    first_rival, span = len(table) // 2 * has_ranges, float(np.ptp(table)) or 1.0
    rivals, reached = table[first_rival:], np.zeros(len(which))

    def leads_at(mu: np.ndarray) -> np.ndarray:
        """Of each rival over each alternative. Every member that is met counts for them all."""
        scores = span * (problem.weights @ mu)
        leads = scores[first_rival:] - scores[which, None]
        others = np.arange(len(rivals)) != which[:, None]
        np.maximum(reached, leads.max(axis=1, where=others, initial=0), out=reached)
        return leads

    leads_at(polytope.inside)
    bound = np.zeros(len(which))
    with stage("regrets", len(which), "alternatives") as advance:
        for place, a in enumerate(which):
            # No lead passes the largest gap on one criterion.
            most = np.where(np.arange(len(rivals)) == a, 0, (rivals - table[a]).max(axis=1))
            while most.max() > reached[place] + _ROUNDING * span and time.monotonic() < deadline:
                b = int(most.argmax())
                lead = leads_at(polytope.minimiser(problem.lead(a, first_rival + b)))[place, b]
                most = np.minimum(most, lead + (rivals - rivals[b]).max(axis=1))
            bound[place] = most.max()
            advance(1)
    return np.column_stack([reached, np.where(bound > reached + _ROUNDING * span, bound, reached)])


def most_telling_pair(scores: np.ndarray, ties: float) -> tuple[int, int, float] | None:
    """From scores by draw and alternative, the two whose order shares the most information with who comes first.

    Also gives how often the first of them is ahead. It is None if every pair has one order in all the draws.
    """
    first, second = np.triu_indices(scores.shape[1], 1)
    is_ahead = scores[:, first] > scores[:, second] + ties
    is_open = is_ahead.any(axis=0) & (scores[:, second] > scores[:, first] + ties).any(axis=0)
    if not is_open.any():
        return None
    winners = np.eye(scores.shape[1])[(scores >= scores.max(axis=1, keepdims=True) - ties).argmax(axis=1)]
    # By answer, winner and pair.
    joint = np.stack([winners.T @ is_ahead, winners.T @ ~is_ahead]) / len(scores)
    openness = entr(joint.sum(axis=1)).sum(axis=0)
    information = openness + entr(joint.sum(axis=0)).sum(axis=0) - entr(joint).sum(axis=(0, 1))
    best = np.where(is_open, information + _WEIGHT_OF_OPENNESS * openness, -1).argmax()
    return int(first[best]), int(second[best]), float(is_ahead[:, best].mean())
