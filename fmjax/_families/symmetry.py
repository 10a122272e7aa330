"""The maps that take a family onto itself, as far as its parts and the rows of its statements show them."""

import numpy as np
from scipy import sparse

from fmjax._core.layout import layout_of
from fmjax._families.normal_form import NormalForm
from fmjax._spaces.conditions import distinct_rows, stack


def _stated_rows(form: NormalForm) -> sparse.csr_array:
    """An equality gives two opposite rows."""
    space = form.space.measure_space
    conditions = form.statement_conditions(space)
    rows = stack(space.size, [own.matrix for own in conditions] + [-own.matrix for own in conditions if own.equality])
    # Taking the dual can put a weight on the empty set, where it means nothing.
    return sparse.csr_array(rows * (np.arange(space.size) >= space.has_values))


def _ask_the_same(rows: sparse.csr_array, others: sparse.csr_array) -> bool:
    both = stack(rows.shape[1], [rows, others])
    if not both.nnz:
        return True
    lengths = np.sqrt(both.power(2).sum(axis=1)).clip(1e-300)
    first, second = np.split(distinct_rows(sparse.csr_array(sparse.diags_array(1 / lengths) @ both))[1], 2)
    return set(first) == set(second)


def interchangeable_classes(form: NormalForm) -> np.ndarray:
    """For each criterion, the first that it can trade places with."""
    space, rows = form.space.measure_space, _stated_rows(form)
    # Criteria that can be swapped agree in these, which spares most of the full tests.
    of_dictators = np.sort(rows @ space.from_coefficients(layout_of(form.n, 1), np.eye(form.n)), axis=0)
    marks = np.vstack([form.without_statements().description.classes, of_dictators]).T
    classes = np.arange(form.n)
    for i in range(form.n):
        firsts = np.unique(classes[:i])
        alike = firsts[abs(marks[firsts] - marks[i]).max(axis=1) < 1e-9]
        classes[i] = next((j for j in alike if _ask_the_same(rows, rows[:, space.swap(i, j)])), i)
    return classes


def is_self_dual(form: NormalForm) -> bool:
    """Whether the dual of every member is a member."""
    parts = {part.dual() if of_dual else part for part, of_dual in form.parts}
    return parts == {part.dual() for part in parts} and _ask_the_same(_stated_rows(form), _stated_rows(form.dual()))
