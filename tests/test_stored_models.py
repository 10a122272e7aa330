"""What users trained with a release, and stored, still means the same."""

import json
import os
import pickle
import pickletools
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import DATA, cases, for_release
from threadpoolctl import threadpool_info

import fmjax as fm

pytestmark = pytest.mark.unoptimised

PUBLIC = {name: getattr(fm, name) for name in fm.__all__}


def some_entries(family, compact, dtype, kind="gauge"):
    """Of the measures for a small, a typical and a large theta."""
    theta = np.array([[0.05], [1], [30]]) * np.sin(np.arange(1, family.dimension + 1) ** 2)
    (rows,) = jax.tree.leaves(fm.from_unconstrained(family, theta.astype(dtype), compact=compact, kind=kind))
    return np.asarray(rows)[:, np.unique(np.linspace(0, rows.shape[1] - 1, 16).astype(int))]


def check(case, kind):
    found = some_entries(eval(case["family"], dict(PUBLIC)), case["compact"], np.float32, kind)
    np.testing.assert_allclose(found, case["entries"], rtol=0, atol=5e-6, err_msg=case["family"])


def has_pivoted_axes(case):
    return ".where" in case["family"] and "(13" in case["family"]


@pytest.mark.parametrize(
    "case",
    [case for case in cases("unconstrained") if not has_pivoted_axes(case)],
    ids=lambda case: f"{case['family']}, {case['compact']}",
)
def test_a_theta_gives_the_same_measure(case):
    check(case, "gauge")


@pytest.mark.parametrize(
    ("name", "kind", "kernels"),
    [
        ("unconstrained", "gauge", "Haswell"),
        *for_release(("logits", "logits", "Haswell"), ("logits", "logits", "Sandybridge")),
    ],
)
def test_pivoted_axes_stay_on_their_processor_and_for_logits_on_others(name, kind, kernels):
    own = {library.get("architecture") for library in threadpool_info()}
    if not own & {"Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids"}:
        pytest.skip("It needs OpenBLAS on a processor with AVX2.")
    chosen = list(filter(has_pivoted_axes, cases(name)))
    assert chosen
    program = f"import json, test_stored_models as t; [t.check(case, {kind!r}) for case in json.loads(input())]"
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", program],
        input=json.dumps(chosen),
        cwd=DATA.parent,
        env=os.environ | {"OPENBLAS_CORETYPE": kernels, "JAX_PLATFORMS": "cpu", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("case", cases("logits"), ids=lambda case: case["family"])
def test_logits_give_the_same_measure(case):
    check(case, "logits")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_estimators_predict_and_refit_as_they_did():
    x, records = pickle.loads((DATA / "estimators.pickle").read_bytes())
    assert len(records) == 6
    for model, y, expected in records:
        output = getattr(model, "predict_proba", model.predict)
        np.testing.assert_allclose(output(x), expected, atol=1e-12)
        model.family_.check(model.measure_)
        model.fit(x, y)
        np.testing.assert_allclose(output(x), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["version1/dataset", "version2/dataset"])
def test_a_pickled_dataset_still_reads(name, monkeypatch):
    monkeypatch.chdir(DATA)
    old, new = pickle.loads((DATA / "datasets.pickle").read_bytes())[name], fm.open_dataset(name)
    np.testing.assert_array_equal(old[:], new[:])
    assert old.family == new.family


def test_what_release_3_pickled_opens_and_is_pickled_again_under_lasting_names():
    old = pickle.loads((DATA / "release3.pickle").read_bytes())
    results = old["estimate"], old["diagnosis"]
    assert (results[0].count, results[0].converged, results[1].method) == (100, False, "closed form")
    again = pickle.dumps(old)
    named = {argument for _, argument, _ in pickletools.genops(again) if str(argument).startswith("fmjax")}
    assert named == {"fmjax", "fmjax.sklearn", "fmjax._stored"}
    for own in (old, pickle.loads(again)):
        np.testing.assert_allclose(own["regressor"].predict(own["X"]), own["predicted"], atol=1e-12)
        np.testing.assert_allclose(own["classifier"].predict_proba(own["X"]), own["chances"], atol=1e-12)
        assert own["family"] == (fm.SelfDual(3) & fm.KAdditive(3, 2)).where(fm.importance_between(np.arange(2), 0.1))
        assert (own["dual"], own["compact"].coefficients.tolist()) == (fm.Superadditive(3).dual(), [0.25, 0.75])
        assert len(fm.Monotone(3).where(own["rows"]).statements) == 2


def test_a_public_function_that_an_earlier_release_pickled():
    for module, function in (("_analysis.indices", fm.orness), ("_moves.strategies", fm.strategies.lower_evenly)):
        assert pickle.loads(f"cfmjax.{module}\n{function.__name__}\n.".encode()) is function


@pytest.mark.parametrize("module", ["statements", "conflicts"])
def test_a_conflict_that_an_earlier_release_pickled(module):
    assert pickle.loads(f"cfmjax._families.{module}\nConflictError\n.".encode()) is fm.ConflictError
