"""One member to stand for a family."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fmjax._core.checks import as_choice
from fmjax._families.demands import linear_form
from fmjax._families.family import Family, normal_form
from fmjax._families.geometry import as_result, quadratic_polytope, result_space
from fmjax._geometry.interior import solve_linear_program
from fmjax._geometry.polytope import Polytope
from fmjax._geometry.quadratic import minimise_over
from fmjax._process.settings import array_function, one_blas_thread

# The widest margin is given up by this share, which leaves the second program some room.
_YIELD = 1e-9


def _with_widest_margin(family: Family, polytope: Polytope) -> Polytope:
    """The members whose least lead, beyond the stated margins, is the largest."""
    preferences = [own for own, of_dual in normal_form(family).statements if own.kind == "prefer" and not of_dual]
    forms = [linear_form(statement, polytope.space) for statement in preferences]
    if not forms:
        raise ValueError("rule='margin' widens the leads of `prefer` statements, and this family has none.")
    leads, margins = np.array([form[0] for form in forms]), np.array([form[1] for form in forms], float)
    scale = max(abs(leads).max(), abs(margins).max()) or 1
    rows, constants = sparse.csr_array(leads @ polytope.basis / scale), (leads @ polytope.offset - margins) / scale
    program = sparse.block_array(
        [[polytope.rows, None, polytope.constants[:, None]], [rows, -np.ones((len(forms), 1)), constants[:, None]]]
    )
    bounds = np.array([(0, 1)] * polytope.dimension + [(-1, np.inf), (1, 1)], float)
    solution = solve_linear_program(np.r_[np.zeros(polytope.dimension), -1, 0], program, bounds)
    assert solution is not None
    constants = np.append(polytope.constants, constants - solution[-2] + _YIELD)
    return replace(
        polytope, rows=sparse.vstack([polytope.rows, rows], "csr"), constants=constants, interior=solution[:-2]
    )


def representative_vector(family: Family, rule: str) -> tuple[Polytope, np.ndarray]:
    polytope = quadratic_polytope(family, "representative")
    with one_blas_thread():
        chosen = _with_widest_margin(family, polytope) if rule == "margin" else polytope
        return polytope, minimise_over(chosen, polytope.space.squared_increments(), np.zeros(len(polytope.offset))).x


@array_function
def representative(family: Family, rule: str = "variance", *, compact: bool = False) -> Any:
    """One member of a convex family, chosen by a rule.

    "variance" gives the member of least `variance`, which is the most even one. "margin" makes the least lead in the
    family's `prefer` statements as wide as it can be, and among such members takes the one of least variance. These
    are kappalab's mini.var.capa.ident and lin.prog.capa.ident.
    """
    rule, space = as_choice(rule, "rule", ("variance", "margin")), result_space(family, compact)
    polytope, vector = representative_vector(family, rule)
    return as_result(polytope.space, vector, space)
