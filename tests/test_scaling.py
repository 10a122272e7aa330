import json

import numpy as np
import pytest
from scipy.stats import rankdata

from fmjax._learning.model import SCALES, Scaling

TABLE = np.array([[400, 16, 7], [900, 8, 7], [1400, 8, 7], [650, 4, 7]])
COSTS = [True, False, False]


def test_range_runs_from_the_worst_to_the_best_and_beyond():
    scaling = Scaling.learn(TABLE, is_cost=COSTS)
    expected = [[1, 1, 0.5], [0.5, 1 / 3, 0.5], [0, 1 / 3, 0.5], [0.75, 0, 0.5]]
    np.testing.assert_allclose(scaling.apply(TABLE), expected)
    np.testing.assert_allclose(scaling.apply([1900, 22, 9]), [-0.5, 1.5, 0.5])


def test_rank_agrees_with_scipy_and_interpolates():
    scaling = Scaling.learn(TABLE, "rank", COSTS)
    np.testing.assert_allclose(scaling.apply(TABLE), (rankdata(TABLE * [-1, 1, 1], axis=0) - 1) / 3)
    np.testing.assert_allclose(scaling.apply([[0, 6, 0]]), [[1, 0.25, 0.5]])


def test_none_only_mirrors_costs_on_the_shared_scale():
    np.testing.assert_array_equal(Scaling.learn(TABLE).apply(TABLE), TABLE)
    marks = [[2, 10], [4, 1]]
    assert Scaling.learn(marks, "none", [True, False]).apply(marks).tolist() == [[9, 10], [7, 1]]


@pytest.mark.parametrize("method", SCALES)
def test_a_scale_survives_json(method):
    scaling = Scaling.learn(TABLE, method, COSTS)
    assert Scaling.from_data(json.loads(json.dumps(scaling.to_data()))) == scaling


@pytest.mark.parametrize("damage", [{"method": "log"}, {"knots": [[2, 1]] * 3}, {"directions": ["up"]}, {"levels": 1}])
def test_a_damaged_scale_is_refused(damage):
    with pytest.raises(ValueError, match="damaged"):
        Scaling.from_data(Scaling.learn(TABLE[:, [0, 1, 1]], "range").to_data() | damage)


def test_other_columns_are_refused():
    with pytest.raises(ValueError, match=r"for 3 columns, but got shape \(2,\)"):
        Scaling.learn(TABLE).apply([1, 2])
    with pytest.raises(ValueError, match="finite numbers"):
        Scaling.learn([[1, np.nan]])
