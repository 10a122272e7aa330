"""Families as their Moebius coefficients see them, which needs no list of subsets."""

import sys
from typing import NamedTuple

from fmjax._spaces.games import Games

ANY_K = sys.maxsize


class MobiusPattern(NamedTuple):
    """The k-additive measures, perhaps only the supermodular (+1) or the submodular (-1) ones."""

    k: int = ANY_K
    curvature: int = 0
    # The curvature holds for differences in any number of criteria, as it does for belief and plausibility measures.
    total: bool = False

    def __and__(self, other: "MobiusPattern") -> "MobiusPattern":
        if self.curvature * other.curvature < 0:
            return MobiusPattern(1)
        return MobiusPattern(min(self.k, other.k), self.curvature or other.curvature, self.total or other.total)

    def dual(self) -> "MobiusPattern":
        return self._replace(curvature=-self.curvature)

    def games(self, n: int) -> Games | None:
        """The games whose mixtures these measures are, where those can be listed."""
        if self.k == 1:
            return Games(n, 1)
        if self.total or (self.curvature and self.k == 2):
            return Games(n, self.k, dual=self.curvature < 0)
        return Games(n, 2, signed_pairs=True) if self.k == 2 else None
