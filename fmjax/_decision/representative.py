"""One member to stand for a family."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fmjax._core.checks import as_choice
from fmjax._decision.programs import minimise_auxiliary
from fmjax._families.demands import linear_form
from fmjax._families.family import Family, normal_form
from fmjax._families.geometry import as_result, quadratic_polytope, result_space
from fmjax._geometry.polytope import Polytope
from fmjax._geometry.quadratic import minimise_over
from fmjax._process.settings import array_function, one_blas_thread

# The widest margin is given up by this share, which leaves the second program some room.
_MARGIN_GIVEN_UP = 1e-9


def _with_widest_margin(family: Family, polytope: Polytope) -> Polytope:
    """The members whose least lead, beyond the stated margins, is the largest."""
    preferences = [own for own, of_dual in normal_form(family).statements if own.kind == "prefer" and not of_dual]
    forms = [linear_form(statement, polytope.space) for statement in preferences]
    if not forms:
        raise ValueError("rule='margin' widens the leads of `prefer` statements, and this family has none.")
    leads, margins = np.array([form[0] for form in forms]), np.array([form[1] for form in forms], float)
    scale = max(abs(leads).max(), abs(margins).max()) or 1
    rows, constants = sparse.csr_array(leads @ polytope.basis / scale), (leads @ polytope.offset - margins) / scale
    x, least_lead = minimise_auxiliary(polytope, rows, -np.ones((len(forms), 1)), constants, cost=-1, least=-1)
    constants = np.append(polytope.constants, constants - least_lead + _MARGIN_GIVEN_UP)
    return replace(polytope, rows=sparse.vstack([polytope.rows, rows], "csr"), constants=constants, interior=x)


def representative_vector(family: Family, rule: str) -> tuple[Polytope, np.ndarray]:
    polytope = quadratic_polytope(family, "representative")
    with one_blas_thread():
        chosen = _with_widest_margin(family, polytope) if rule == "margin" else polytope
        return polytope, minimise_over(chosen, polytope.space.squared_increments(), np.zeros(len(polytope.offset))).x


@array_function
def representative(family: Family, rule: str = "variance", *, compact: bool = False) -> Any:
    r"""One member of a convex family, chosen by a rule.

    The rule `"variance"` gives the member of least `variance`, which is the most even one. The rule `"margin"` first
    makes the least lead in the family's statements `prefer(x, y, margin)` as wide as it can be,

    $$\max_\mu \, \min_j \, \bigl(C_\mu(x_j) - C_\mu(y_j) - \text{margin}_j\bigr),$$

    and among such members takes the one of least variance. These are kappalab's `mini.var.capa.ident` and
    `lin.prog.capa.ident`. Use it when one measure must stand for all that meet the statements.

    Args:
        family: A convex family on n criteria.
        rule: `"variance"` or `"margin"`.
        compact: Whether to return a `Compact`. The family must then be k-additive by construction.

    Returns:
        A measure of shape `(2**n,)`, or a `Compact`.

    Raises:
        ValueError: If the family is not convex, or the rule is `"margin"` and there is no `prefer` statement.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.value_between([0], 0.6, 0.9))
        >>> [round(value, 3) for value in fmjax.representative(family).tolist()]
        [0.0, 0.6, 0.4, 1.0]
    """
    rule, space = as_choice(rule, "rule", ("variance", "margin")), result_space(family, compact)
    polytope, vector = representative_vector(family, rule)
    return as_result(polytope.space, vector, space)
