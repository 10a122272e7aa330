"""How much choosing an alternative can cost, and which comparison tells the most about the best one."""

import math
import time

import numpy as np
from scipy.special import entr

from fmjax._decision.preference import DecisionProblem
from fmjax._process.progress import stage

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
