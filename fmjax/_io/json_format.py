"""Measures as JSON."""

import json
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from fmjax._io.contents import Contents, as_order, as_representation
from fmjax._io.labels import arrange, is_label, masks_of, says_moebius
from fmjax._io.text import read_text

FORMAT, VERSION = "fmjax measures", 1
_QUOTED_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
_VALUE_KEYS = ("values", "mu", "capacity", "measure", "measures", "mobius", "moebius")


def write_json(file: IO[bytes], values: np.ndarray, order: str, representation: str) -> None:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "order": order,
        "representation": representation,
        "dtype": str(values.dtype),
        "shape": values.shape,
        "values": values.tolist(),
    }
    file.write(json.dumps(document, allow_nan=False).encode() + b"\n")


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
    for index in np.ndindex(cells.shape):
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
    fields = {key.strip().lower(): value.strip().lower() if isinstance(value, str) else value for key, value in pairs}
    if fields.get("format") == FORMAT and (version := _numbers(fields.get("version"), "version")) != VERSION:
        raise ValueError(f"it has format version {version:g}, and this release reads {VERSION}. Upgrade fmjax.")
    key = next((key for key in _VALUE_KEYS if key in fields), None)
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
    return Contents(numbers, as_order(fields.get("order")), representation)


def read_json(path: Path) -> Contents:
    text = read_text(path, names_matter=False)
    try:
        return _contents(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
