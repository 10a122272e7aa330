"""Statements as a person types them, one to a line: `Alfa > Bora by 0.5`, `importance price between 0.2 and 0.4`."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fmjax._families import statements
from fmjax._families.statements import Bound, Statement
from fmjax._io.text import plain_number, read_text
from fmjax._runtime.names import find_name, printable, tidy

_NUMBER = r"[-+\u2212]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?%?"
_RELATION = re.compile(r"\s*(>=|<=|==|[<>=~])\s*")
_QUOTED = re.compile(r'"([^"]*)"')
_PLACEHOLDER = re.compile("\ue000\\d+\ue001")
_KEYWORD = re.compile(r"(importance|interaction|orness|value|score)\b(?:\s+of\b)?\s*(.*)", re.IGNORECASE)
_BETWEEN = re.compile(rf"(.*?)\s*\bbetween\s+({_NUMBER})\s+and\s+({_NUMBER})", re.IGNORECASE)
_MARGIN = re.compile(rf"(.*\S)\s+(by|within)\s+({_NUMBER})", re.IGNORECASE)
_TIMES = re.compile(rf"({_NUMBER})\s*(?:[*\u00d7]|x\s|times\s)\s*(.+)", re.IGNORECASE)
_OVER = re.compile(r"\s+over\s+", re.IGNORECASE)
_TIES = ("=", "==", "~")
_TYPOGRAPHY = str.maketrans(
    {"\u2265": ">=", "\u2264": "<=", "\u201c": '"', "\u201d": '"', "\uff1e": ">", "\uff1c": "<"}
)
_EXAMPLES = "'A > B', 'A = B within 0.1', 'importance price > quality' or 'orness between 0.4 and 0.6'"


def _number(text: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{text!r} could be a decimal or thousands. Write it with a point, or with no separator.")
    return float(plain_number(text).rstrip("%").replace(",", ".")) / (100 if text.endswith("%") else 1)


def _without_keyword(keyword: str, text: str) -> str:
    return re.sub(rf"(?i)^{keyword}\s+(of\s+)?", "", text)


class _Line:
    """One statement, or a chain of them, with its quoted names set aside so that they may hold anything."""

    def __init__(self, text: str, criteria: Sequence[str], alternatives: Sequence[str], scores: np.ndarray) -> None:
        self.criteria, self.alternatives, self.scores = criteria, alternatives, scores
        self.names = [*alternatives, *criteria]
        self.quoted: dict[str, str] = {}
        self.text = re.sub(r"(^|\s)#(\s.*|$)", "", _QUOTED.sub(self._set_aside, text.translate(_TYPOGRAPHY))).strip()

    def _set_aside(self, match: re.Match[str]) -> str:
        placeholder = f"\ue000{len(self.quoted)}\ue001"
        self.quoted[placeholder] = match[1]
        return placeholder

    def _name(self, text: str) -> str:
        return tidy(_PLACEHOLDER.sub(lambda match: self.quoted.get(match[0], match[0]), text))

    def _is_among(self, text: str, names: Sequence[str]) -> bool:
        return self._name(text).casefold() in (name.casefold() for name in names)

    def _scores(self, text: str) -> np.ndarray:
        if not self.alternatives:
            raise ValueError("it speaks of alternatives, and only `fmjax rank` has any.")
        return self.scores[find_name(self._name(text), self.alternatives, "alternative")]

    def _criterion(self, text: str) -> int:
        return find_name(self._name(text), self.criteria, "criterion")

    def _criteria(self, text: str) -> list[int]:
        parts = [text] if self._is_among(text, self.criteria) else re.split(r",|\s+and\s+|&|\+", text.strip("{}() "))
        return list(map(self._criterion, parts))

    def _bounded(self, keyword: str, subject: str, low: Bound, high: Bound) -> Statement:
        if keyword == "orness" and not subject:
            return statements.orness_between(low, high)
        if keyword == "score":
            return statements.score_between(self._scores(subject), low, high)
        match keyword, self._criteria(subject):
            case "importance", [i]:
                return statements.importance_between(i, low, high)
            case "interaction", [i, j] if i != j:
                return statements.interaction_between(i, j, low, high)
            case "value", members:
                return statements.value_between(members, low, high)
        raise ValueError("importance takes one criterion, interaction two different ones, and orness none.")

    def _factor_and_name(self, text: str) -> tuple[float, str]:
        times = None if self._is_among(text, self.criteria) else _TIMES.fullmatch(text)
        return (_number(times[1]), _without_keyword("importance", times[2])) if times else (1.0, text)

    def _more_important(self, left: str, right: str, margin: float) -> Statement:
        (own, first), (other, second) = self._factor_and_name(left), self._factor_and_name(right)
        i, j = self._criterion(first), self._criterion(second)
        if i == j:
            raise ValueError("it compares a criterion with itself.")
        if min(own, other) <= 0:
            raise ValueError("an importance can be multiplied by a positive number only.")
        return statements.more_important(i, j, margin / own, other / own)

    def _stronger(self, left: str, right: str, margin: float) -> Statement:
        first, second = self._criteria(left), self._criteria(right)
        if any(len(pair) != 2 or pair[0] == pair[1] for pair in (first, second)) or set(first) == set(second):
            raise ValueError("it must compare two different pairs, as in 'interaction a, b > c, d'.")
        return statements.stronger_interaction(first, second, margin)

    def _split_at_over(self, text: str) -> list[str]:
        return [text] if self._is_among(text, self.alternatives) else _OVER.split(text)

    def _preferred(self, left: str, right: str, margin: float) -> Statement:
        first, second = ([self._scores(name) for name in self._split_at_over(side)] for side in (left, right))
        if len(first) == len(second) == 1:
            return statements.prefer(first[0], second[0], margin)
        if len(first) != 2 or len(second) != 2:
            raise ValueError("'over' needs two alternatives on each side, as in 'A over B > C over D'.")
        return statements.prefer_more(first, second, margin)

    def _compared(self, keyword: str, left: str, relation: str, right: str, margin: float) -> list[Statement]:
        make = {"importance": self._more_important, "interaction": self._stronger}.get(keyword, self._preferred)
        if relation not in _TIES:
            return [make(right, left, margin) if "<" in relation else make(left, right, margin)]
        both = [make(left, right, -margin), make(right, left, -margin)]
        if both[0].kind == "prefer":
            return [statements.indifferent(self._scores(left), self._scores(right), margin)]
        return both

    def _is_name(self, text: str, keyword: str) -> bool:
        """Whether a side that starts with a keyword is just a name, as a criterion called Score is."""
        if keyword.lower() != "score":
            return self._is_among(text, self.alternatives)
        return self._is_among(self._split_at_over(text)[0], self.names)

    def _chain(self, keyword: str, sides: list[str], relations: list[str]) -> list[Statement]:
        """The comparisons in `A > B = C`, with any margin at its end."""
        margin = 0.0
        if (match := _MARGIN.fullmatch(sides[-1])) and not self._is_among(sides[-1], self.names):
            sides[-1], margin = match[1], _number(match[3])
            if any((relation in _TIES) != (match[2].lower() == "within") for relation in relations):
                raise ValueError("'by' goes with > and <, and 'within' with =.")
        if keyword:
            sides = [side if self._is_among(side, self.names) else _without_keyword(keyword, side) for side in sides]
        has_criteria = any(self._is_among(self._factor_and_name(side)[1], self.criteria) for side in sides)
        has_alternatives = any(self._is_among(side, self.alternatives) for side in sides)
        if not keyword and (not self.alternatives or (has_criteria and not has_alternatives)):
            keyword = "importance"
        links = zip(sides[:-1], relations, sides[1:], strict=True)
        return [statement for link in links for statement in self._compared(keyword, *link, margin)]

    def parse(self) -> list[Statement]:
        keyword, parts = "", _RELATION.split(self.text)
        if (match := _KEYWORD.fullmatch(self.text)) and not self._is_name(parts[0], match[1]):
            keyword, parts = match[1].lower(), _RELATION.split(match[2])
            if between := _BETWEEN.fullmatch(match[2]):
                return [self._bounded(keyword, between[1], _number(between[2]), _number(between[3]))]
            is_bound = len(parts) == 3 and re.fullmatch(_NUMBER, parts[2])
            if is_bound and not (keyword == "importance" and self._is_among(parts[2], self.criteria)):
                subject, relation, bound = parts[0], parts[1], _number(parts[2])
                low, high = None if "<" in relation else bound, None if ">" in relation else bound
                return [self._bounded(keyword, subject, low, high)]
        if len(parts) < 3 or not all(parts) or keyword in ("orness", "value"):
            raise ValueError(f"it is not a statement. Write one such as {_EXAMPLES}.")
        return self._chain(keyword, parts[::2], parts[1::2])


def read_statements(
    path: Path, criteria: Sequence[str], alternatives: Sequence[str], scores: np.ndarray, encoding: str | None
) -> dict[Statement, str]:
    """Each statement, with the line that made it, for messages."""
    found: dict[Statement, str] = {}
    for number, text in enumerate(read_text(path, encoding).split("\n"), 1):
        line = _Line(text, criteria, alternatives, scores)
        if not line.text or (line.text.startswith("#") and not _RELATION.search(line.text)):
            continue
        try:
            for statement in line.parse():
                found.setdefault(statement, f"line {number}: {printable(text.strip())}")
        except ValueError as error:
            raise ValueError(f"{path}, line {number} ({printable(text.strip())}): {error}") from None
    return found
