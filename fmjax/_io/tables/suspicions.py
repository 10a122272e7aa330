"""Rows and columns that may have been worked out from the others, and criteria that may be costs.

Nothing here changes a table. A suspicion is proved only if a label and its exact formula agree.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fmjax._io.cells import Row
from fmjax._io.tables import words
from fmjax._io.tables.scores import is_cost, mark_of
from fmjax._runtime.names import name_key

ROW, COLUMN, RANKED_BY = "row", "column", "is what the sheet ranks by"
# Small marks meet a formula by accident. With no label, so many digits must agree, or more if weights were fitted.
_FEWEST_DIGITS, _FEWEST_FITTED_DIGITS, _FEWEST_RANKS = 3.2, 4.5, 5
_ROWS_AT_AN_END, _MOST_SOURCES = 3, 32
_IDEAL = re.compile(r"\w{1,2} ?[-+*\u2212]|[PN]IS")
_ABOUT_COSTS = re.compile(r"\b(is a|are) cost|cost criteri|non-?benefi|(lower|less|smaller) is better", re.IGNORECASE)


class Suspicion(NamedTuple):
    kind: str
    at: int
    reason: str
    is_proved: bool = False


def shown_steps(values: np.ndarray) -> np.ndarray:
    """The unit of each number's last decimal."""
    powers = 10.0 ** np.arange(10).reshape(-1, *[1] * values.ndim)
    is_whole = abs(values * powers - np.rint(values * powers)) < 1e-5
    return np.where(is_whole.any(axis=0), 0.1 ** is_whole.argmax(axis=0), 1e-9)


def _digits(values: np.ndarray) -> np.ndarray:
    """How many digits it takes to tell the values of each column apart."""
    whole = np.rint(np.nan_to_num(values - values[:1]) * 1e6).astype(np.int64)
    return np.log10(1 + np.ptp(whole, axis=0) / np.maximum(np.gcd.reduce(whole, axis=0), 1))


def _agreeing(line: np.ndarray, formulas: dict[str, np.ndarray], is_labelled: bool) -> str | None:
    """The first formula that gives the line, to the digits that it shows. A formula may come in several versions."""
    steps = shown_steps(line) if is_labelled else np.minimum(shown_steps(line), np.maximum(abs(line), 1) / 20)
    is_blank = np.isnan(line) & is_labelled & ~np.isnan(line).all()
    for name, versions in formulas.items():
        if ((abs(np.atleast_2d(versions) - line) <= 0.501 * steps) | is_blank).all(axis=1).any():
            return name
    return None


def _formulas(lines: np.ndarray) -> dict[str, np.ndarray]:
    return {"sum": lines.sum(axis=0), "mean": lines.mean(axis=0), "norm": np.linalg.norm(lines, axis=0)}


def _by_label(label: str, formulas: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: formulas[name] for name, known in (("sum", words.TOTAL), ("mean", words.MEAN)) if label in known}


def _extremes(row: np.ndarray, others: np.ndarray) -> dict[str, np.ndarray]:
    return {"extremes": np.where(row < others.mean(axis=0), others.min(axis=0), others.max(axis=0))}


def _unlabelled_row(row: np.ndarray, others: np.ndarray, label: str) -> str | None:
    if (abs(row) == 1).all() and row.min() < 0 <= others.min():
        return "could be directions"
    if abs(row.sum() - 1) < 0.011 and row.min() > 0 and (others > 1).mean() > 0.5:
        return "adds up as weights do"
    if row.sum() == 100 and row.min() > others.max():
        return "adds up as percentages do"
    digits = _digits(np.vstack([others, row])).sum()
    formulas = _formulas(others) if digits >= _FEWEST_DIGITS else {}
    # Where scores tie, some row often has an end of every column.
    has_few_ties = (np.diff(np.sort(others, axis=0), axis=0) > 0).mean() > 0.7
    if _IDEAL.fullmatch(label) or (len(others) > 2 and digits >= _FEWEST_FITTED_DIGITS and has_few_ties):
        formulas |= _extremes(row, others)
    formula = _agreeing(row, formulas, False)
    return formula and f"has the {formula} of other rows"


def _rows(values: np.ndarray, labels: Sequence[str | None]) -> Iterator[Suspicion]:
    """A label is None if the row needs no name."""
    ends = [at for at, label in enumerate(labels) if label and label in words.EXTREME]
    known = (words.RESULT, words.ABOUT_ROWS)
    odd = [at for at, label in enumerate(labels) if label is not None and (not label or any(label in w for w in known))]
    comments = [at for at, label in enumerate(labels) if label and label.startswith("# ") and at not in odd]
    yield from (Suspicion(ROW, at, "starts as a comment does") for at in comments)
    plain = np.delete(np.arange(len(values)), ends + odd + comments)
    others = values[plain] if len(plain) else np.full_like(values[:1], np.nan)
    of_all, edges = _formulas(others), [-1, *odd, len(values)]
    for before, at, after in zip(edges, odd, edges[2:], strict=False):
        groups = [_formulas(group) for group in (values[before + 1 : at], values[at + 1 : after]) if len(group)]
        formulas = {name: np.array([own[name] for own in (of_all, *groups)]) for name in of_all}
        if formula := _agreeing(values[at], _by_label(labels[at] or "", formulas), True):
            yield Suspicion(ROW, at, f"the {formula} of other rows", True)
        else:
            yield Suspicion(ROW, at, "has the name of a summary or a setting" if labels[at] else "has no name")
    exact = [at for at in ends if _agreeing(values[at], _extremes(values[at], others), True)]
    for at in ends:
        # Max may be a person, and the best one.
        label, row = words.bare(labels[at] or ""), values[at]
        is_beyond = (row <= others.min(axis=0) if label == "min" else row >= others.max(axis=0)).all()
        if at in exact and len(exact) > 1:
            yield Suspicion(ROW, at, "the extremes of the other rows", True)
        elif label not in ("min", "max") or len(ends) > 1 or (is_beyond and at > max(plain, default=0) > 1):
            yield Suspicion(ROW, at, "has the name of a summary or a setting")
    for order in (plain, plain[::-1]):
        for count in range(max(len(order) - _ROWS_AT_AN_END, 2), len(order)):
            if reason := _unlabelled_row(values[order[count]], values[order[:count]], labels[order[count]] or ""):
                yield Suspicion(ROW, int(order[count]), reason)
                yield from (Suspicion(ROW, at, "stands beyond such a row") for at in order[count + 1 :].tolist())
                return


def _ranked(ranks: np.ndarray, sources: np.ndarray, is_labelled: bool) -> list[int]:
    """The places of the columns that these are the ranks of."""
    order = np.argsort(ranks)
    are_places = ranks.min() == 1 and ranks.max() <= len(ranks)
    if not are_places or not (is_labelled or len(set(ranks)) == len(ranks) >= _FEWEST_RANKS):
        return []
    gaps, is_step = np.diff(sources[:, order]), np.diff(ranks[order]) > 0
    keeps = [(sign * gaps >= 0 if is_labelled else sign * gaps > 0) & (is_step | (gaps == 0)) for sign in (1, -1)]
    return np.flatnonzero(np.all(keeps, axis=2).any(axis=0) & gaps.any(axis=1)).tolist()


def _unlabelled_column(column: np.ndarray, sources: np.ndarray) -> str | None:
    """`sources` are the columns before it, the nearest first."""
    digits, count = float(_digits(column)), len(column)
    if digits * count < _FEWEST_DIGITS or np.isnan(sources).any() or np.isnan(column).any():
        return None
    sums, sizes = sources.cumsum(axis=0)[1:], np.arange(2, len(sources) + 1)[:, None]
    formulas = {"the sum": sums, "the mean": sums / sizes, "the norm": np.sqrt((sources**2).cumsum(axis=0)[1:])}
    if digits * (count - 2) >= _FEWEST_FITTED_DIGITS:
        centred = sources - sources.mean(axis=1, keepdims=True)
        slopes = centred @ column / np.maximum((centred**2).sum(axis=1), 1e-30)
        formulas["a rescaled copy"] = column.mean() + slopes[:, None] * centred
    if digits * (count - len(sources)) >= _FEWEST_FITTED_DIGITS:
        formulas["a weighted sum"] = np.maximum(np.linalg.lstsq(sources.T, column)[0], 0) @ sources
    # Least squares can miss a rounded number by more than its rounding.
    formulas |= {
        name: (formulas[name] + column) / 2 for name in ("a rescaled copy", "a weighted sum") if name in formulas
    }
    return _agreeing(column, formulas, False)


def _columns(columns: np.ndarray, headings: Sequence[str]) -> Iterator[Suspicion]:
    plain, proved = [at for at, heading in enumerate(headings) if heading not in words.RESULT], set()
    for at, (column, heading) in enumerate(zip(columns, headings, strict=True)):
        near = range(max(at - _MOST_SOURCES, 0), at)
        if heading in words.RESULT and len(plain) > 1:
            before = columns[[c for c in plain if c < at][::-1]]
            formulas, sizes = _formulas(columns[plain]), np.arange(2, len(before) + 1)[:, None]
            sums = before.cumsum(axis=0)[1:]
            formulas = {"sum": np.vstack([formulas["sum"], sums]), "mean": np.vstack([formulas["mean"], sums / sizes])}
            if formula := _agreeing(column, _by_label(heading, formulas), True):
                proved.add(at)
                yield Suspicion(COLUMN, at, f"the {formula} of other columns", True)
                continue
        if near and (ranked := [near[c] for c in _ranked(column, columns[near], heading in words.RANK)]):
            expected = [c for c in ranked if c in proved or name_key(heading).startswith(f"{name_key(headings[c])} ")]
            source, is_proved = (expected or ranked)[-1], bool(expected) and heading in words.RANK
            reason = f"the ranks of {headings[source]!r}"
            yield Suspicion(COLUMN, at, reason if is_proved else f"holds {reason}", is_proved)
            if heading in words.RESULT and not is_proved:
                yield Suspicion(COLUMN, source, RANKED_BY)
        elif heading in words.RESULT:
            yield Suspicion(COLUMN, at, "has the name of a result")
        elif heading and heading in words.NUMBERING and len(set(column.round())) == len(column) and min(column) > 99:
            yield Suspicion(COLUMN, at, "has the name of a label")
        elif near and (formula := _unlabelled_column(column, columns[near][::-1])):
            yield Suspicion(COLUMN, at, f"is {formula} of what stands before it")


def suspicions(
    values: np.ndarray, labels: Sequence[str | None], headings: Sequence[str], named: Collection[tuple[str, int]]
) -> list[Suspicion]:
    """Of a table's scores, with NaN for a cell that has none. What the user has `named` is not suspected."""
    labels = [None if (ROW, at) in named else label for at, label in enumerate(labels)]
    headings = [f"{heading} criterion" if (COLUMN, at) in named else heading for at, heading in enumerate(headings)]
    # The results of a row of totals are often left blank.
    scores = values[:, [at for at, heading in enumerate(headings) if heading not in words.RESULT] or slice(None)]
    found = [own for own in _rows(scores, labels) if own[:2] not in named]
    if len(rest := np.delete(values, [own.at for own in found], axis=0)):
        found += [own for own in _columns(rest.T, headings) if own[:2] not in named]
    return list({own[:2]: own for own in reversed(found)}.values())[::-1]


def costs_by_name(headings: Sequence[str]) -> list[str]:
    """The headings that suggest a cost, unless a mark says that more is better."""
    is_costly = (
        any(part in words.COSTLY for part in (name, *re.findall(r"\((.+?)\)", name)))
        or words.bare(name).startswith("min ")
        for name in headings
    )
    return [name for name, flag in zip(headings, is_costly, strict=True) if flag and mark_of(name) is not False]


def costs_in_words(headings: Sequence[str], rows: Sequence[Row]) -> list[str] | None:
    """The criteria that a list or a sentence calls costs, or None if no row speaks of costs."""
    keys, found = {name_key(heading): heading for heading in headings}, None
    for row in rows:
        named = [keys[key] for key in map(name_key, row.filled) if key in keys]
        if len(named) == 1 and any(is_cost(cell) for cell in row.filled if name_key(cell) not in keys):
            found = [*(found or ()), *named]
        elif not named and _ABOUT_COSTS.search(text := " ".join(row.filled).casefold()):
            found = [*(found or ()), *(keys[key] for key in keys if re.search(rf"\b{re.escape(key)}\b", text))]
    return found
