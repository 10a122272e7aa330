"""The estimators beside linear models and boosted trees, cross-validated. Arguments are penalties to compare."""

import sys
import warnings

import numpy as np
from measuring import print_heading, print_machine, print_row
from sklearn import datasets
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fmjax.sklearn import ChoquetClassifier, ChoquetRegressor


def interacting(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Five criteria in raw units, two of them costs. Two count only together, and two stand in for each other."""
    random = np.random.default_rng(0)
    u = random.random((rows, 5))
    worth = 0.5 * u[:, :2].min(axis=1) + 0.4 * u[:, 2:4].max(axis=1) + 0.1 * u[:, 4]
    return u * [-5000, 10, 1, -30, 100] + [9000, 0, 0, 40, 0], worth + random.normal(0, 0.03, rows)


def graded(rows: int, classes: int) -> tuple[np.ndarray, np.ndarray]:
    x, y = interacting(rows)
    return x, np.digitize(y, np.quantile(y, np.arange(1, classes) / classes))


def main(penalties: list[float]) -> None:
    warnings.filterwarnings("ignore", ".* the measure is 2-additive")
    print_machine()
    print_heading("data", "score", "linear", "boosted trees", *(f"Choquet, penalty {p:g}" for p in penalties))
    diabetes = datasets.load_diabetes(return_X_y=True, scaled=False)
    for name, (x, y) in {
        "diabetes, 442 rows": diabetes,
        "diabetes, first 60 rows": (diabetes[0][:60], diabetes[1][:60]),
        "interacting, 40 rows": interacting(40),
        "interacting, 400 rows": interacting(400),
    }.items():
        models = [LinearRegression(), GradientBoostingRegressor(random_state=0)]
        models += [ChoquetRegressor(penalty=penalty) for penalty in penalties]
        folds = KFold(5, shuffle=True, random_state=0)
        scores = (cross_val_score(m, x, y, cv=folds, scoring="neg_root_mean_squared_error").mean() for m in models)
        print_row(name, "RMSE", *(f"{-score:.3g}" for score in scores))
    cancer = datasets.load_breast_cancer(return_X_y=True)
    for name, (x, y) in {
        "interacting, 2 classes, 60 rows": graded(60, 2),
        "interacting, 2 classes, 400 rows": graded(400, 2),
        "interacting, 4 classes, 400 rows": graded(400, 4),
        "breast cancer, first 10 features": (cancer[0][:, :10], cancer[1]),
        "wine, 3 classes with no order": datasets.load_wine(return_X_y=True),
    }.items():
        models = [make_pipeline(StandardScaler(), LogisticRegression()), GradientBoostingClassifier(random_state=0)]
        models += [ChoquetClassifier(penalty=penalty) for penalty in penalties]
        folds = StratifiedKFold(5, shuffle=True, random_state=0)
        print_row(name, "accuracy", *(f"{cross_val_score(m, x, y, cv=folds).mean():.1%}" for m in models))


if __name__ == "__main__":
    main([float(penalty) for penalty in sys.argv[1:]] or [1.0])
