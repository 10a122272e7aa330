"""The family that ties each set to its complement."""

from dataclasses import dataclass

import numpy as np

from fmjax._families.family import Family
from fmjax._families.named import Named
from fmjax._geometry.description import Description
from fmjax._spaces.conditions import Condition, stencil


@dataclass(frozen=True)
class SelfDual(Named):
    r"""The measures that equal their own duals: a set and its complement add up to 1.

    $$\mu(A) + \mu(N \setminus A) = 1$$

    Use it when turning the scale upside down should only turn the result upside down: the Choquet integral of $1 - x$
    is 1 less that of $x$. Every member has an orness of 1/2. Its dimension is $2^{n-1} - 1$.

    Args:
        n: The number of criteria, from 2 to 10.

    Examples:
        >>> import fmjax
        >>> fmjax.SelfDual(2).contains([[0, 0.25, 0.75, 1], [0, 0.25, 0.5, 1]]).tolist()
        [True, False]
    """

    # Only the billiard can sample it, and planning that takes tens of seconds here.
    _max_n = 10

    def _describe(self) -> Description:
        whole = (1 << self.n) - 1
        # One of each pair of complements: the one without the last criterion.
        subsets = np.arange(1, 1 << (self.n - 1))
        rows = stencil(self.n, (1, subsets), (1, whole - subsets), (-1, whole))
        return Description(self.n, (Condition("self-duality", rows, equality=True),))

    def dual(self) -> Family:
        return self
