"""Measures as JSON."""

import json
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from fmjax._cells.names import tidy
from fmjax._cells.text import read_text
from fmjax._io.contents import Contents, as_order, as_representation, contents_of
from fmjax._io.forms import Batch, CompactForm, Form
from fmjax._io.labels import arranged, is_meant_as_label, read_labels, require_nothing_passed_over, says_moebius
from fmjax._spaces.compact import Compact

FORMAT = "fmjax measures"
_ROWS_PER_WRITE = 256
_QUOTED_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
_VALUE_KEYS = ("values", "mu", "capacity", "measure", "measures", "mobius", "moebius", "mass", "masses")


def write_json(file: IO[bytes], batch: Batch, more: dict[str, Any] | None = None) -> None:
    """`more` holds further fields, which a reader of measures passes over."""
    form = batch.form
    head = {"format": FORMAT, "version": form.version, **form.fields}
    head |= {"dtype": str(batch.dtype), "shape": batch.array_shape, **(more or {}), form.json_key: []}
    # The last list is left open, and filled a piece at a time.
    file.write(json.dumps(head, allow_nan=False).removesuffix("]}").encode())
    pieces = (chunk[i : i + _ROWS_PER_WRITE] for chunk in batch.chunks for i in range(0, len(chunk), _ROWS_PER_WRITE))
    for number, piece in enumerate(pieces):
        items = json.dumps(piece.tolist(), allow_nan=False)[1:-1]
        file.write((f", {items}" if number else items).encode())
    file.write(b"]}\n")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{key} appears a second time.")
        found[key] = value
    return found


def _numbers(values: Any, where: str) -> np.ndarray:
    """Numbers in quotes are taken too."""
    cells = np.array(values, dtype=object)
    if set(map(type, cells.flat)) <= {int, float}:
        return cells.astype(np.float64)
    for index, cell in np.ndenumerate(cells):
        if isinstance(cell, list):
            raise ValueError(f"the lists in {where} differ in length.")
        if type(cell) not in (int, float) and not (isinstance(cell, str) and _QUOTED_NUMBER.fullmatch(cell)):
            raise ValueError(f"{where}{''.join(f'[{i}]' for i in index)} is {json.dumps(cell)}, not a number.")
    return cells.astype(np.float64)


def _labelled(measures: list[Any], representation: str | None) -> Contents:
    """A batch, of objects whose keys are subsets. Their criteria are numbered together, whatever the keys' order."""

    def complain(_: int | None, message: str) -> ValueError:
        return ValueError(message)

    keys = [[key for key in own if is_meant_as_label(key.strip())] if isinstance(own, dict) else [] for own in measures]
    if not all(keys):
        raise ValueError(
            'it holds no measure. Give a list of numbers under "values", or subsets such as "{1,3}" as keys.'
        )
    labels = list(dict.fromkeys(key for own in keys for key in own))
    masks, names = read_labels([label.strip() for label in labels], complain)
    mask_of, n, found = dict(zip(labels, masks, strict=True)), max(masks).bit_length(), []
    for measure, own in zip(measures, keys, strict=True):
        values = np.array([_numbers(measure[label], f"the value of {label}") for label in own]).T
        others = (key for key, value in measure.items() if key not in mask_of and type(value) is float)
        contents = arranged([mask_of[label] for label in own], values, complain, names, n)
        found.append(require_nothing_passed_over(contents, others, complain))
    representation = "mobius" if says_moebius(labels[-1].strip()) else representation
    gap = next((own.gap for own in found if own.gap), None)
    return Contents(np.stack([own.numbers for own in found]), "binary", representation, names=names, gap=gap)


def _is_compact(fields: dict[str, Any]) -> bool:
    """Only fmjax's own files have a version, which tells their form."""
    version = _numbers(fields.get("version"), "version") if fields.get("format") == FORMAT else Form.version
    if version not in (Form.version, CompactForm.version):
        raise ValueError(
            f"it has format version {version:g}, and this release reads up to {CompactForm.version}. Upgrade fmjax."
        )
    if version == CompactForm.version and not {"n", "k", "coefficients"} <= set(fields):
        raise ValueError(f"format version {version:g} is for compact measures, and needs n, k and coefficients.")
    return bool(version == CompactForm.version)


def _contents(document: Any) -> Contents:
    pairs = document.items() if isinstance(document, dict) else ()
    fields: dict[str, Any] = {
        key.strip().lower(): value.strip().lower() if isinstance(value, str) else value for key, value in pairs
    }
    is_compact = _is_compact(fields)
    key = CompactForm.json_key if is_compact else next((key for key in _VALUE_KEYS if key in fields), None)
    values = fields[key] if key else document
    representation = "mobius" if says_moebius(key or "") else as_representation(fields.get("representation"))
    if not isinstance(values, list):
        return (batch := _labelled([values], representation))._replace(numbers=batch.numbers[0])
    if values and isinstance(values[0], dict):
        return _labelled(values, representation)
    numbers = _numbers(values, key or "the list")
    if fields.get("format") == FORMAT:
        dtype = np.float32 if fields.get("dtype") == "float32" else np.float64
        numbers = numbers.astype(dtype).reshape(_numbers(fields.get("shape", numbers.shape), "shape").astype(int))
    model = fields.get("model")
    names = model.get("criteria") if isinstance(model, dict) else None
    names = [tidy(str(name)) for name in names] if isinstance(names, list) else None
    if is_compact:
        return contents_of(Compact(numbers, fields["n"], fields["k"]))._replace(names=names)
    return Contents(numbers, as_order(fields.get("order")), representation, names=names)


def read_json(path: Path) -> Contents:
    text = read_text(path)
    try:
        return _contents(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
