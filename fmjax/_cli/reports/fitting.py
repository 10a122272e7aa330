"""What `fmjax fit` does with a table, and the model that it saves as JSON."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._cli.reports.summary import as_reported
from fmjax._families.family import Family, normal_form
from fmjax._io.atomic import atomic_write
from fmjax._io.files import batch_of, read_measures
from fmjax._io.formats import write_json
from fmjax._io.text import read_text
from fmjax._learning.calibrated import Settings, fit_classes, fit_numbers, linear_fit, scales_differ
from fmjax._learning.fitting import fit, out_of_reach
from fmjax._learning.model import FOLDS, Model, Scaling, held_out
from fmjax._measures.conversion import unwrap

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


# A fitted model as JSON: a file of one measure, with a field that says how to apply it to raw rows.

VERSION = 1


class SavedModel(NamedTuple):
    model: Model
    criteria: list[str]
    units: list[str]
    target: str
    # From lowest to highest; none for a model of numbers.
    classes: list[str]


def write_model(path: Path, saved: SavedModel) -> None:
    model = saved.model
    fields = {name: getattr(saved, name) for name in saved._fields[1:]} | {"scaling": model.scaling.to_data()}
    fields |= {"slope": model.slope, "intercept": model.intercept, "thresholds": model.thresholds}
    with atomic_write(path) as file:
        write_json(file, batch_of(model.measure), {"model": {"version": VERSION, **fields}})


def read_model(path: Path) -> SavedModel:
    advice = "Write one with `fmjax fit TABLE -o model.json`."
    if path.suffix.lower() != ".json":
        raise ValueError(f"{path} is no model, since only a .json file keeps the names and scales. {advice}")
    measure, document = read_measures(path, None, None, False), json.loads(read_text(path))
    if not isinstance(document, dict) or not isinstance(fields := document.get("model"), dict):
        raise ValueError(f"{path} holds a measure, but no names or scales to match a table by. {advice}")
    if fields.get("version") != VERSION:
        raise ValueError(
            f"{path} has model version {fields.get('version')}, and this release reads {VERSION}. Upgrade fmjax."
        )
    try:
        numbers = float(fields["slope"]), float(fields["intercept"]), tuple(map(float, fields["thresholds"]))
        model = Model(measure, Scaling.from_data(fields["scaling"]), *numbers)
        criteria, units, classes = (list(map(str, fields[name])) for name in ("criteria", "units", "classes"))
        saved = SavedModel(model, criteria, units, str(fields["target"]), classes)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error!r}.") from None
    space, vector = unwrap(measure)
    is_sound = (
        len(criteria) == len(units) == len(model.scaling.is_cost) == space.n
        and len(model.thresholds) == max(len(classes) - 1, 0)
        and np.isfinite(np.hstack(numbers)).all()
        and (np.diff(model.thresholds) > 0).all()
        and vector.ndim == 1
    )
    if not is_sound:
        raise ValueError(f"{path} is damaged: its names, scales, classes and measure do not fit together.")
    return saved
