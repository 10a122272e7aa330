"""What `fmjax fit` does with a table: choose the kind of model, fit it, and see how it does on unseen rows."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._families.family import Family, normal_form
from fmjax._learning.calibrated import Settings, fit_classes, fit_numbers
from fmjax._learning.features import linear_fit, scales_differ
from fmjax._learning.fitting import fit, out_of_reach
from fmjax._learning.model import Model
from fmjax._learning.scaling import Scaling
from fmjax._learning.validation import FOLDS, held_out
from fmjax._reports.spaces import as_reported

_ROUNDING = 1e-9
_FEWEST_ROWS_TO_VALIDATE = 5
# With more unknowns than this, a fit takes seconds and only one fold is held out.
_MOST_UNKNOWNS_FOR_ALL_FOLDS = 500


class Recipe(NamedTuple):
    family: Family
    loss: str
    # None takes the scores and the targets as they are.
    settings: Settings | None
    has_classes: bool

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[Model, dict[str, Any]]:
        """The model, and the fields of a report on how its fit ended."""
        gap = None
        if self.settings is None:
            with jax.enable_x64(True), warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".* of the targets lie outside")
                result = fit(self.family, x, y, loss=self.loss, compact=normal_form(self.family).games is not None)
            model = Model(jax.tree.map(np.asarray, result.measure), Scaling.learn(x, "none"))
            loss, converged, gap = result.loss, result.converged, result.gap
        elif self.has_classes:
            model, converged = fit_classes(self.family, x, y, np.ones(len(y)), self.settings)
            loss = -model.log_probabilities(x)[np.arange(len(y)), y].mean()
        else:
            model, converged = fit_numbers(self.family, x, y, np.ones(len(y)), self.settings, self.loss == "absolute")
            loss = (abs(model.output(x) - y) ** (1 if self.loss == "absolute" else 2)).mean()
        model = replace(model, measure=as_reported(model.measure, _ROUNDING))
        return model, {"loss": float(loss), "converged": converged, "gap": gap}

    def _errors(self, predictions: np.ndarray, y: np.ndarray) -> dict[str, float]:
        if self.has_classes:
            return {"accuracy": float(np.mean(predictions == y))}
        return {"rmse": float(np.sqrt(np.mean((predictions - y) ** 2))), "mae": float(np.mean(abs(predictions - y)))}

    def figures(self, model: Model, x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
        """Errors on the rows themselves, of a guess that ignores the scores, and on held-out rows."""

        def predict(training: np.ndarray, unseen: np.ndarray) -> np.ndarray:
            if not self.has_classes:
                return self(x[training], y[training])[0].predict(x[unseen])
            seen, places = np.unique(y[training], return_inverse=True)
            if len(seen) == 1:
                return seen.repeat(len(unseen))
            return seen[self(x[training], places)[0].predict(x[unseen])]

        guess = np.bincount(y).argmax() if self.has_classes else y.mean()
        figures: dict[str, Any] = self._errors(model.predict(x), y)
        figures |= {"baseline": self._errors(np.full(len(y), guess), y), "held_out": None}
        if len(y) >= _FEWEST_ROWS_TO_VALIDATE:
            games = normal_form(self.family).games
            unknowns = games.size if games else self.family.dimension
            rows, predictions = held_out(predict, y, FOLDS if unknowns <= _MOST_UNKNOWNS_FOR_ALL_FOLDS else 1)
            figures["held_out"] = self._errors(predictions, y[rows]) | {"rows": len(rows)}
        return figures


def why_not_as_they_are(family: Family, x: np.ndarray, y: np.ndarray) -> str | None:
    """Why the numbers seem to be in raw units, if they do."""
    if (reason := out_of_reach(x, y)) or not scales_differ(x) or (spare := len(y) - x.shape[1] - 1) < 5:
        return reason
    linear = linear_fit(x, y, np.ones(len(y)))[1] * y.var() * len(y) / spare
    if Recipe(family, "squared", None, False)(x, y)[1]["loss"] <= 1.2 * linear + 1e-6 * y.var():
        return None
    return "The columns' ranges differ, and as they are they predict worse than a linear fit."
