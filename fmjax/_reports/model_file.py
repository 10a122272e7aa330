"""A fitted model as JSON: a file of one measure, with a field that says how to apply it to raw rows."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmjax._cells.text import read_text
from fmjax._io.files import batch_of, read_measures
from fmjax._io.json_format import write_json
from fmjax._learning.model import Model
from fmjax._learning.scaling import Scaling
from fmjax._process.atomic import atomic_write
from fmjax._spaces.measures import unwrap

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
