"""A result that has gained an attribute is still the tuple that was released."""

import copy
import pickle

import jax
import pytest

import fmjax as fm

RESULTS = {
    "confidence": lambda: type(fm.smaa([0, 0.5, 0.5, 1], [[1, 2], [0, 1]]))(1, 2, 3, confidence=4),
    "method": lambda: fm.diagnose(jax.random.key(0), fm.Additive(3)),
}


@pytest.mark.parametrize(("extra", "length", "value"), [("confidence", 3, 4), ("method", 6, "closed form")])
def test_an_extra_is_no_item_but_goes_wherever_the_items_go(extra, length, value):
    result = RESULTS[extra]()
    assert len(result) == len(result._fields) == len(result._asdict()) == length
    assert type(result)(*result) == type(result)._make(result) == result
    replaced = result._replace(**{result._fields[0]: 7})
    assert replaced == (7, *result[1:])
    for other in (result, replaced, copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert (type(other), getattr(other, extra)) == (type(result), value)
    assert getattr(result._replace(**{extra: "other"}), extra) == "other"
    with pytest.raises((TypeError, ValueError), match="unknown"):
        result._replace(unknown=1)


def test_confidence_is_a_leaf():
    doubled = jax.jit(lambda result: jax.tree.map(lambda leaf: 2 * leaf, result))(RESULTS["confidence"]())
    assert (*doubled, doubled.confidence) == (2, 4, 6, 8)
