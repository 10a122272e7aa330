"""Measures as JSON."""

import json
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from fmjax._cells.names import tidy
from fmjax._cells.text import read_text
from fmjax._core.layout import layout_of
from fmjax._io.batch import Batch
from fmjax._io.contents import Contents, as_order, as_representation
from fmjax._io.labels import arrange, is_label, masks_of, says_moebius
from fmjax._spaces.compact import Compact

FORMAT = "fmjax measures"
# Dense files keep the first version, so that every release reads them.
DENSE_VERSION, COMPACT_VERSION = 1, 2
_ROWS_PER_WRITE = 256
_QUOTED_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
_VALUE_KEYS = ("values", "mu", "capacity", "measure", "measures", "mobius", "moebius")


def write_json(file: IO[bytes], batch: Batch, more: dict[str, Any] | None = None) -> None:
    """`more` holds further fields, which a reader of measures passes over."""
    form = {"version": DENSE_VERSION, "order": batch.order, "representation": batch.representation}
    if batch.layout:
        form = {"version": COMPACT_VERSION, "n": batch.n, "k": batch.layout.k}
    head = {"format": FORMAT, **form, "dtype": str(batch.dtype), "shape": (*batch.shape, batch.width), **(more or {})}
    file.write(
        f'{json.dumps(head, allow_nan=False)[:-1]}, "{"coefficients" if batch.layout else "values"}": ['.encode()
    )
    pieces = (chunk[i : i + _ROWS_PER_WRITE] for chunk in batch.chunks for i in range(0, len(chunk), _ROWS_PER_WRITE))
    for number, piece in enumerate(pieces):
        file.write((", " * bool(number) + json.dumps(piece.tolist(), allow_nan=False)[1:-1]).encode())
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
    for index in () if set(map(type, cells.flat)) <= {int, float} else np.ndindex(cells.shape):
        cell = cells[index]
        if isinstance(cell, list):
            raise ValueError(f"the lists in {where} differ in length.")
        if type(cell) not in (int, float) and not (isinstance(cell, str) and _QUOTED_NUMBER.fullmatch(cell)):
            raise ValueError(f"{where}{''.join(f'[{i}]' for i in index)} is {json.dumps(cell)}, not a number.")
    return cells.astype(np.float64)


def _labelled(measure: Any) -> np.ndarray:
    def complain(_: int | None, message: str) -> ValueError:
        return ValueError(message)

    labels = [key for key in measure if is_label(key.strip())] if isinstance(measure, dict) else []
    if not labels:
        raise ValueError(
            'it holds no measure. Give a list of numbers under "values", or subsets such as "{1,3}" as keys.'
        )
    values = np.array([_numbers(measure[label], f"the value of {label}") for label in labels]).T
    return arrange(masks_of([label.strip() for label in labels], complain), values, complain)


def _contents(document: Any) -> Contents:
    pairs = document.items() if isinstance(document, dict) else ()
    fields: dict[str, Any] = {
        key.strip().lower(): value.strip().lower() if isinstance(value, str) else value for key, value in pairs
    }
    version = _numbers(fields.get("version"), "version") if fields.get("format") == FORMAT else DENSE_VERSION
    if version not in (DENSE_VERSION, COMPACT_VERSION):
        raise ValueError(
            f"it has format version {version:g}, and this release reads up to {COMPACT_VERSION}. Upgrade fmjax."
        )
    if version == COMPACT_VERSION and not {"n", "k", "coefficients"} <= set(fields):
        raise ValueError(f"format version {version:g} is for compact measures, and needs n, k and coefficients.")
    key = "coefficients" if version == COMPACT_VERSION else next((key for key in _VALUE_KEYS if key in fields), None)
    values = fields[key] if key else document
    representation = "mobius" if says_moebius(key or "") else as_representation(fields.get("representation"))
    if not isinstance(values, list):
        return Contents(_labelled(values), "binary", representation)
    if values and isinstance(values[0], dict):
        return Contents(np.stack([_labelled(measure) for measure in values]), "binary", representation)
    numbers = _numbers(values, key or "the list")
    if fields.get("format") == FORMAT:
        dtype = np.float32 if fields.get("dtype") == "float32" else np.float64
        numbers = numbers.astype(dtype).reshape(_numbers(fields.get("shape", numbers.shape), "shape").astype(int))
    model = fields.get("model")
    names = model.get("criteria") if isinstance(model, dict) else None
    names = [tidy(str(name)) for name in names] if isinstance(names, list) else None
    if version == COMPACT_VERSION:
        compact = Compact(numbers, fields["n"], fields["k"])
        return Contents(numbers, names=names, layout=layout_of(compact.n, compact.k))
    return Contents(numbers, as_order(fields.get("order")), representation, names=names)


def read_json(path: Path) -> Contents:
    text = read_text(path, names_matter=False)
    try:
        return _contents(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
