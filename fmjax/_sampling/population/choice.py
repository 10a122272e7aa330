"""Which mover serves a family."""

import numpy as np

from fmjax._families.family import Family, normal_form
from fmjax._families.geometry import member_at, quadratic_polytope
from fmjax._geometry.centre import inner_ellipsoid
from fmjax._geometry.cone import cone_of
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import as_tables
from fmjax._process.cache import cached
from fmjax._process.settings import one_blas_thread
from fmjax._sampling.kernels import billiard
from fmjax._sampling.kernels.clipped_order import clipped_order
from fmjax._sampling.kernels.sparse_layout import long_rows, sparse_kernel
from fmjax._sampling.plan import plan_of
from fmjax._sampling.population.clipped import Clipped
from fmjax._sampling.population.flights import flights, standing_still
from fmjax._sampling.population.mover import Mover
from fmjax._sampling.population.redraws import redraws
from fmjax._spaces.base import MeasureSpace

# Walls times dimensions, up to which flights are the quicker: with statements alone, and with a likelihood, whose
# slope only they can follow.
_MOST_WORK_IN_FLIGHT = {False: 16_000, True: 100_000}


def _flights(polytope: Polytope, space: MeasureSpace) -> Mover:
    if reason := billiard.refusal(*polytope.rows.shape):
        raise ValueError(f"condition needs the billiard here, and the family is too large for it. {reason}")
    return flights(polytope, space)


def _mover(family: Family, dtype: np.dtype, output: MeasureSpace, has_likelihood: bool) -> Mover:
    form, polytope = normal_form(family), quadratic_polytope(family, "condition")
    if not form.dimension:
        return standing_still(member_at(polytope.space, polytope.inside, output), output)
    most_work = _MOST_WORK_IN_FLIGHT[has_likelihood]
    if games := form.games:
        if games.wall_count * form.dimension > most_work:
            return redraws(cone_of(form.description, games, polytope.inside))
        return _flights(form.on_values().polytope if games.signed_pairs else polytope, games.measure_space)
    method = plan_of(family, dtype).chain.method
    if has_likelihood or np.prod(polytope.rows.shape) <= most_work or method.startswith("billiard"):
        return _flights(polytope, output)
    if "sparse" in method:
        return Clipped(
            form.space.measure_space, sparse_kernel(polytope, long_rows(polytope), inner_ellipsoid(polytope))
        )
    return Clipped(form.space.measure_space, clipped_order(polytope))


@cached
def mover_of(family: Family, dtype: np.dtype, output: MeasureSpace, has_likelihood: bool) -> Mover:
    with one_blas_thread():
        return as_tables(_mover(family, dtype, output, has_likelihood), dtype)
