"""The refusals of a family that is too large for some kind of work. Each says what would serve instead."""

from typing import Any

from fmjax._measures.games import Games
from fmjax._runtime.checks import as_integer
from fmjax._runtime.limits import (
    MOST_COMPACT_CRITERIA,
    MOST_COMPACT_ENTRIES,
    MOST_DENSE_CRITERIA,
    MOST_PLANNED_COEFFICIENTS,
    MOST_QUADRATIC_WEIGHTS,
)
from fmjax._runtime.messages import format_bytes, is_in_a_command


def compact_route() -> str:
    families = "With compact=True, Additive, KAdditive(n, 2), Belief(n, k) and Plausibility(n, k)"
    if is_in_a_command.get():
        families = "The families additive, 2-additive, belief and plausibility (with --compact in `sample`)"
    return f"{families} go up to n = {MOST_COMPACT_CRITERIA}."


def require_dense_size(n: int, what: str, largest: int = MOST_DENSE_CRITERIA) -> None:
    if n > largest:
        raise ValueError(
            f"{what} is supported up to n = {largest}, but got n = {n}, where a dense basis would "
            f"need {format_bytes(8 << 2 * min(n, 100))} of memory. {compact_route()}"
        )


def require_plannable(games: Games, what: str) -> None:
    if games.layout.count > MOST_PLANNED_COEFFICIENTS:
        raise ValueError(
            f"{what} is supported up to {MOST_PLANNED_COEFFICIENTS:,} Moebius coefficients, which is n = 204 at "
            f"k = 2, but n = {games.n} and k = {games.k} make {games.layout.count:,}. Lower n or k; Additive "
            f"goes up to n = {MOST_COMPACT_CRITERIA}."
        )


def require_few_weights(games: Games, what: str) -> None:
    if games.size > MOST_QUADRATIC_WEIGHTS:
        raise ValueError(
            f"{what} is supported up to {MOST_QUADRATIC_WEIGHTS:,} weights, which is n = 64 for 2-additive "
            f"measures, but this family has {games.size - 1:,}. Lower n, or use Additive or Belief(n, 2)."
        )


def require_few_statements(games: Games, count: int) -> None:
    most = MOST_COMPACT_ENTRIES // games.layout.count
    if count > most and games.n > MOST_DENSE_CRITERIA:
        raise ValueError(
            f"With {games.layout.count:,} Moebius coefficients, where takes up to {most:,} statements, but got "
            f"{count:,}. Drop those that others imply, or lower n or k."
        )


def require_listable(part: Any) -> None:
    if part.n > part._max_n:
        raise ValueError(
            f"{type(part).__name__} is supported up to n = {part._max_n} where its conditions on all 2**n values are "
            f"needed, as here, but got n = {part.n}. {compact_route()} They may be intersected with Supermodular "
            "or Submodular."
        )


def supported_n(n: int, name: str, largest: int, largest_compact: int | None = None, sampled: int | None = None) -> int:
    n = as_integer(n, "n", 2)
    if largest_compact and n > largest_compact:
        raise ValueError(
            f"{name} is supported up to n = {largest}, and in compact form up to n = {largest_compact}, "
            f"but got n = {n}."
        )
    if not largest_compact and n > largest:
        one_measure = 4 << min(n, 100)
        memory = (
            f"One float32 measure would need {format_bytes(one_measure)} of memory, and the family's tables at least "
            f"{format_bytes(4 * n * one_measure)}."
        )
        # The lower limits are set by the time to plan, and not by memory.
        advice = f"{memory} {compact_route()}" if n > MOST_DENSE_CRITERIA else compact_route()
        less = f", and for k >= 3 sampled up to n = {sampled}" if sampled and sampled < largest else ""
        raise ValueError(f"{name} is supported up to n = {largest}{less}, but got n = {n}. {advice}")
    return n
