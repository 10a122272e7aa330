"""How large a family may be for each kind of work, and the refusals that say so."""

from fmjax._core.layout import MOST_COMPACT_CRITERIA
from fmjax._core.phrases import is_in_a_command
from fmjax._process.memory import format_bytes
from fmjax._spaces.games import Games

# For whatever needs a dense basis.
MOST_DENSE_CRITERIA = 12
# For statements and linear programs on compact families.
MOST_PLANNED_COEFFICIENTS = 21_000
MOST_QUADRATIC_WEIGHTS = 4100
MOST_CRITERIA_WITH_STATEMENTS = 14
# Statements times Moebius coefficients.
_MOST_COMPACT_ENTRIES = 2_100_000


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


def require_few_statements(games: Games, count: int) -> None:
    most = _MOST_COMPACT_ENTRIES // games.layout.count
    if count > most and games.n > MOST_DENSE_CRITERIA:
        raise ValueError(
            f"With {games.layout.count:,} Moebius coefficients, where takes up to {most:,} statements, but got "
            f"{count:,}. Drop those that others imply, or lower n or k."
        )
