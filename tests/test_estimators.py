"""`fmjax.sklearn`."""

import pickle
import subprocess
import sys

import definitions as d
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_diabetes
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.estimator_checks import check_estimator
from support import for_release

import fmjax as fm
from fmjax.sklearn import ChoquetClassifier, ChoquetRegressor

pytestmark = pytest.mark.filterwarnings("ignore:.* the measure is 2-additive")
both = pytest.mark.parametrize("estimator", [ChoquetRegressor, ChoquetClassifier])
FOLDS = KFold(5, shuffle=True, random_state=0)
GRADES = np.array(["poor", "fair", "good", "top"])


def offers(rows, noise=0.03, seed=0):
    """Raw units, with price and delay as costs. Price and quality are complements; range and delay are substitutes."""
    random = np.random.default_rng(seed)
    u = np.vstack([np.zeros(4), np.ones(4), random.random((rows - 2, 4))])
    table = pd.DataFrame(u * [-5000, 10, 1, -30] + [9000, 0, 0, 40], columns=["price", "quality", "range", "delay"])
    return table, 0.6 * u[:, :2].min(axis=1) + 0.4 * u[:, 2:].max(axis=1) + random.normal(0, noise, rows)


def places(y, classes):
    return np.digitize(y, np.quantile(y, np.arange(1, classes) / classes))


def output(model, x):
    return model.predict_proba(x) if isinstance(model, ChoquetClassifier) else model.predict(x)


@pytest.mark.parametrize("estimator", [ChoquetRegressor, *for_release(ChoquetClassifier)])
def test_scikit_learns_own_checks(estimator):
    results = check_estimator(estimator(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 50


def test_raw_diabetes_is_within_two_percent_of_linear_regression():
    x, y = load_diabetes(return_X_y=True, scaled=False)
    ours, linear = (
        -cross_val_score(model, x, y, cv=FOLDS, scoring="neg_root_mean_squared_error").mean()
        for model in (ChoquetRegressor(), LinearRegression())
    )
    assert ours < 1.02 * linear


def test_it_beats_logistic_regression_where_criteria_interact():
    x, y = offers(400)
    ours, logistic = (
        cross_val_score(model, x, places(y, 2), cv=FOLDS).mean()
        for model in (ChoquetClassifier(), make_pipeline(StandardScaler(), LogisticRegression()))
    )
    assert ours > logistic + 0.05


@pytest.mark.parametrize("family", ["monotone", "2-additive"])
def test_exact_data_gives_back_directions_scale_and_indices_by_name(family):
    x, y = offers(200, noise=0)
    model = ChoquetRegressor(family, penalty=0).fit(x, 7 + 50 * y)
    assert model.directions_ == {"price": "cost", "quality": "benefit", "range": "benefit", "delay": "cost"}
    assert (model.intercept_, model.slope_) == pytest.approx((7, 50), abs=1e-3)
    assert model.shapley_ == pytest.approx({"price": 0.3, "quality": 0.3, "range": 0.2, "delay": 0.2}, abs=1e-4)
    pairs = dict.fromkeys(model.interactions_, 0) | {("price", "quality"): 0.6, ("range", "delay"): -0.4}
    assert model.interactions_ == pytest.approx(pairs, abs=1e-4)
    new, truth = offers(20, noise=0, seed=1)
    np.testing.assert_allclose(model.predict(new), 7 + 50 * truth, atol=1e-3)


def test_a_direction_that_is_told_is_kept_against_the_data():
    x, y = offers(100)
    model = ChoquetRegressor(directions={"price": "benefit"}).fit(x, y)
    assert (model.directions_["price"], model.directions_["delay"]) == ("benefit", "cost")
    assert (model.predict(x.assign(price=x.price + 500)) >= model.predict(x) - 1e-9).all()


def test_ranks_are_chosen_for_skewed_features():
    x, y = offers(200)
    assert ChoquetRegressor().fit(x, y).scale_ == "range"
    skewed = x.assign(quality=np.exp(x.quality))
    model = ChoquetRegressor().fit(skewed, y)
    assert model.scale_ == "rank"
    assert model.score(skewed, y) > 0.9


def test_the_penalty_pulls_towards_an_additive_measure():
    x, y = offers(60)
    sizes = [np.abs(list(ChoquetRegressor(penalty=p).fit(x, y).interactions_.values())).max() for p in (0, 30, 1e4)]
    assert sizes[0] > sizes[1] > sizes[2]


@pytest.mark.parametrize("seed", range(4))
def test_a_huge_penalty_on_separable_classes_gives_an_additive_measure(seed):
    x = np.random.default_rng(seed).random((60, 3))
    y = places(x.mean(axis=1), 3)
    model = ChoquetClassifier(penalty=1e4).fit(x, y)
    assert model.score(x, y) > 0.9
    assert np.abs(list(model.interactions_.values())).max() < 1e-3


def test_the_classifier_reaches_the_likelihoods_optimum():
    random = np.random.default_rng(0)
    x = np.vstack([[0, 0], [1, 1], random.random((1500, 2))])
    terms = np.column_stack([x, x.min(axis=1)])
    y = np.digitize(terms @ [1, 2, 3] + random.logistic(size=len(x)), [1.5, 3.5])

    def chances(z):
        return np.diff(special.expit(z[3:] - (terms @ z[:3])[:, None]), prepend=0, append=1)

    best = optimize.minimize(lambda z: -np.log(chances(z)[np.arange(len(y)), y]).sum(), [1, 2, 3, 1.5, 3.5]).x
    model = ChoquetClassifier(scale="range", penalty=0).fit(x, y)
    np.testing.assert_allclose(model.predict_proba(x), chances(best), atol=2e-3)
    np.testing.assert_allclose(model.thresholds_, best[3:], atol=1e-2)


def test_ordered_classes_as_numbers_words_and_categories():
    x, y = offers(300)
    numbers = ChoquetClassifier().fit(x, places(y, 4))
    assert numbers.score(x, places(y, 4)) > 0.8
    words, costs = GRADES[places(y, 4)], {"price": "cost", "delay": "cost"}
    for model in (
        ChoquetClassifier(order=GRADES).fit(x, words),
        ChoquetClassifier(directions=costs).fit(x, words),
        ChoquetClassifier().fit(x, pd.Series(pd.Categorical(words, GRADES, ordered=True))),
    ):
        assert list(model.order_) == list(GRADES)
        np.testing.assert_array_equal(model.predict(x), GRADES[numbers.predict(x)])
        np.testing.assert_allclose(model.predict_proba(x), numbers.predict_proba(x)[:, GRADES.argsort()], atol=1e-6)


def test_thirty_features_stay_compact():
    random = np.random.default_rng(0)
    x = random.random((900, 30))
    y = x.mean(axis=1) + 0.3 * x[:, :2].min(axis=1) + random.normal(0, 0.01, len(x))
    model = ChoquetRegressor().fit(x[:700], y[:700])
    assert model.measure_.coefficients.shape == (465,)
    assert max(model.interactions_, key=model.interactions_.get) == ("x0", "x1")
    assert model.score(x[700:], y[700:]) > LinearRegression().fit(x[:700], y[:700]).score(x[700:], y[700:]) + 0.05


@both
def test_a_family_and_its_statements_bind(estimator):
    x, y = offers(100)
    model = estimator(fm.Supermodular(4).where(fm.importance_between(0, None, 0.1))).fit(x, places(y, 3))
    assert d.violation(d.supermodular, model.measure_) < 1e-8
    assert model.shapley_["price"] == pytest.approx(0.1, abs=1e-6)


@both
@pytest.mark.parametrize("scale", ["range", "rank"])
def test_a_weight_is_a_repeated_row(estimator, scale):
    (x, y), weights = offers(60), np.random.default_rng(0).integers(0, 4, 60)
    y, repeats = places(y, 3), np.repeat(np.arange(60), weights)
    weighted = output(estimator(scale=scale).fit(x, y, sample_weight=weights), x)
    np.testing.assert_allclose(weighted, output(estimator(scale=scale).fit(x.iloc[repeats], y[repeats]), x), atol=1e-6)
    assert abs(weighted - output(estimator(scale=scale).fit(x, y), x)).max() > 0.01


@both
def test_a_pickled_search_over_a_pipeline_keeps_names_and_predictions(estimator):
    x, y = offers(120)
    x.iloc[5, 1], y = np.nan, places(y, 3)
    pipeline = make_pipeline(SimpleImputer(), estimator()).set_output(transform="pandas")
    families, parameter = ["additive", fm.KAdditive(4, 2)], f"{pipeline.steps[1][0]}__family"
    search = GridSearchCV(pipeline, {parameter: families}, cv=3, error_score="raise").fit(x, y)
    assert search.best_params_ == {parameter: families[1]}
    copy = pickle.loads(pickle.dumps(search))
    np.testing.assert_array_equal(copy.predict(x), search.predict(x))
    assert list(copy.best_estimator_[-1].shapley_) == list(x)
    with pytest.raises(ValueError, match="feature names should match"):
        copy.best_estimator_[-1].predict(x.dropna().iloc[:, ::-1])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"family": fm.Monotone(3)}, "n = 3, but X has 4"),
        ({"family": "supermodlar"}, "Did you mean 'supermodular'"),
        ({"family": fm.KMaxitive(4, 2)}, "convex"),
        ({"directions": {"prize": "cost"}}, "names 'prize'"),
        ({"directions": ["cost"]}, "each of the 4 features"),
        ({"scale": "log"}, "scale"),
        ({"penalty": -1}, "penalty"),
        ({"order": [0, 1]}, "each of the classes"),
    ],
)
def test_a_bad_parameter_is_named(parameters, message):
    x, y = offers(30)
    with pytest.raises(ValueError, match=message):
        ChoquetClassifier(**parameters).fit(x, places(y, 3))


def test_the_library_does_without_scikit_learn():
    program = "import sys; sys.modules['sklearn'] = None; import fmjax; print(fmjax.fit.__name__); import fmjax.sklearn"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout == "fit\n"
    assert "the `sklearn` extra" in result.stderr


SCORES = np.random.default_rng(0).random((300, 3))
WORDS = np.array(["low", "mid", "high"])[places(SCORES.mean(axis=1) + np.random.default_rng(1).normal(0, 0.02, 300), 3)]


@pytest.mark.filterwarnings("ignore:The data contradict")
@pytest.mark.parametrize("order", [None, ["low", "mid", "high"]])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda own: own,
        lambda own: CalibratedClassifierCV(own, cv=3),
        lambda own: ensemble.BaggingClassifier(own, 3, random_state=0),
        lambda own: ensemble.VotingClassifier([("own", own)], voting="soft"),
        lambda own: ensemble.VotingClassifier([("own", own)]),
        lambda own: ensemble.StackingClassifier([("own", own)], cv=3),
    ],
    ids=["alone", "calibrated", "bagging", "soft voting", "hard voting", "stacking"],
)
def test_words_keep_their_order_inside_a_wrapper(wrap, order):
    model = wrap(ChoquetClassifier("2-additive", order=order))
    assert model.fit(SCORES[:200], WORDS[:200]).score(SCORES[200:], WORDS[200:]) > 0.85


@pytest.mark.filterwarnings("ignore:The data contradict")
@pytest.mark.parametrize("method", ["predict_proba", "decision_function"])
@pytest.mark.parametrize("order", [None, ["low", "mid", "high"]])
def test_cross_validated_chances_agree_with_the_predictions(order, method):
    model = ChoquetClassifier("2-additive", order=order)
    likeliest = np.unique(WORDS)[cross_val_predict(model, SCORES, WORDS, method=method).argmax(axis=1)]
    assert (likeliest == cross_val_predict(model, SCORES, WORDS)).all()
    assert (likeliest == WORDS).mean() > 0.85


@pytest.mark.parametrize(
    "wrap",
    [
        lambda own: own,
        lambda own: ensemble.BaggingRegressor(own, 3, random_state=0),
        lambda own: ensemble.VotingRegressor([("own", own)]),
        lambda own: ensemble.StackingRegressor([("own", own)], LinearRegression(), cv=3),
    ],
    ids=["alone", "bagging", "voting", "stacking"],
)
def test_the_regressor_inside_a_wrapper(wrap):
    y = SCORES[:, :2].min(axis=1) - SCORES[:, 2]
    assert abs(cross_val_predict(wrap(ChoquetRegressor("2-additive")), SCORES, y, cv=3) - y).mean() < 0.01


def test_numbered_classes_keep_their_order_unless_the_data_contradict_it():
    codes = np.unique(WORDS, return_inverse=True)[1]
    with pytest.warns(UserWarning, match=r"taken as \[1, 2, 0\]"):
        ChoquetClassifier().fit(SCORES, codes)
    with pytest.warns(UserWarning, match=r"taken as \[1, 0\]"):
        ChoquetClassifier(directions="benefit").fit(SCORES, (WORDS == "low") * 1)
    assert ChoquetClassifier(order=[0, 1, 2]).fit(SCORES, codes).order_.tolist() == [0, 1, 2]
    for seed in range(5):
        assert ChoquetClassifier().fit(SCORES, np.random.default_rng(seed).permutation(codes)).order_.tolist() == [
            0,
            1,
            2,
        ]


@pytest.mark.parametrize("class_weight", ["balanced", {"low": 3}, {"low": 4, "mid": 1, "high": 2}])
def test_a_class_weight_is_a_sample_weight(class_weight):
    rows = (WORDS != "low") | (np.arange(300) < 90)
    X, y = SCORES[rows], WORDS[rows]
    expected = ChoquetClassifier().fit(X, y, compute_sample_weight(class_weight, y)).predict_proba(X)
    model = ChoquetClassifier(class_weight=class_weight, order=["low", "mid", "high"])
    for own in (model, ensemble.VotingClassifier([("own", model)], voting="soft")):
        np.testing.assert_allclose(own.fit(X, y).predict_proba(X), expected, atol=1e-6)
    assert abs(ChoquetClassifier().fit(X, y).predict_proba(X) - expected).max() > 0.05
    with pytest.raises(ValueError, match="class_weight names 'lo'"):
        ChoquetClassifier(class_weight={"lo": 2}).fit(X, y)


def test_labels_are_not_matched_to_codes_by_a_guess():
    model = ensemble.VotingClassifier([("own", ChoquetClassifier(order=["low", "mid", "high"]))])
    with pytest.raises(ValueError, match="must list no others"):
        model.fit(SCORES[WORDS != "high"], WORDS[WORDS != "high"])
    with pytest.raises(ValueError, match="class_weight names 2"):
        ChoquetClassifier(class_weight={1: 20, 2: 1}).fit(SCORES, (WORDS == "high") * 1)


def test_a_class_with_no_weight_keeps_its_column():
    model, rows = ChoquetClassifier().fit(SCORES, WORDS, (WORDS != "low") * 1.0), WORDS != "low"
    chances, expected = model.predict_proba(SCORES), ChoquetClassifier().fit(SCORES[rows], WORDS[rows])
    assert (model.classes_.tolist(), model.order_.tolist()) == (["high", "low", "mid"], ["mid", "high"])
    np.testing.assert_allclose(chances, np.insert(expected.predict_proba(SCORES), 1, 0, axis=1))
    np.testing.assert_allclose(special.expit(model.decision_function(SCORES)), chances, atol=1e-12)


@both
def test_a_series_of_directions_counts_by_its_labels(estimator):
    directions, y = pd.Series({"c": "cost", "a": "benefit", "b": "benefit"}), places(SCORES @ [1, 1, -1], 2)
    model = estimator(directions=directions)
    assert model.fit(pd.DataFrame(SCORES, columns=list("abc")), y).directions_ == directions.to_dict()
    numbered = estimator(directions=pd.Series({0: "benefit", 1: "benefit", 2: "cost"}))
    assert numbered.fit(pd.DataFrame(SCORES[:, [2, 0, 1]], columns=[2, 0, 1]), y).directions_["x0"] == "cost"
    with pytest.raises(ValueError, match="directions names 'c'"):
        model.fit(pd.DataFrame(SCORES, columns=list("abd")), y)
    with pytest.raises(ValueError, match="directions names 'c', but the features are x0"):
        model.fit(SCORES, y)
    with pytest.raises(ValueError, match="directions names 0, but the columns"):
        numbered.fit(pd.DataFrame(SCORES, columns=[1, 2, 3]), y)


def test_a_family_is_what_was_asked():
    x = np.random.default_rng(0).random((12, 13))
    assert ChoquetRegressor().fit(x[:, :9], x[:, 0]).family_ == fm.KAdditive(9, 2)
    with pytest.raises(ValueError, match="n = 13"):
        ChoquetRegressor("monotone").fit(x, x[:, 0])


def test_weights_that_are_no_counts_have_no_scale():
    random = np.random.default_rng(0)
    x, weights = random.random((80, 3)), random.dirichlet(np.full(80, 5))
    y = x[:, :2].min(axis=1) + 0.05 * random.normal(size=80)
    shares, many = (ChoquetRegressor().fit(x, y, sample_weight=own) for own in (weights, 80 * weights))
    np.testing.assert_allclose(shares.measure_, many.measure_, atol=1e-6)
    assert shares.interactions_["x0", "x1"] > 0.7
