"""Which statements contradict one another."""

from collections.abc import Callable, Sequence

from fmjax._families.statements import Statement
from fmjax._process.progress import stage


class ConflictError(ValueError):
    """No member of a family meets all of some statements, though some member meets any fewer of them.

    `Family.where` raises it. Catch it to ask which of those statements should be given up. Others may conflict too.

    Attributes:
        statements: Those statements, as a tuple.

    Examples:
        >>> import fmjax
        >>> said = fmjax.orness_between(0.75), fmjax.more_important(0, 1), fmjax.orness_between(0, 0.5)
        >>> try:
        ...     fmjax.Monotone(3).where(*said)
        ... except fmjax.ConflictError as error:
        ...     print(error.statements)
        (orness_between(0.75, None), orness_between(0.0, 0.5))
    """

    def __init__(self, message: str, statements: Sequence[Statement] = ()) -> None:
        super().__init__(message)
        self.statements = tuple(statements)


def find_conflict(
    is_empty: Callable[[tuple[Statement, ...]], bool], name: str, statements: tuple[Statement, ...]
) -> ConflictError:
    """Drop runs of statements, ever shorter, for as long as the rest stay contradictory."""
    kept, run = statements, len(statements)
    with stage("finding the conflict", (run - 1).bit_length(), "passes") as advance:
        while run > 1:
            run, start = (run + 1) // 2, 0
            while start < len(kept):
                rest = kept[:start] + kept[start + run :]
                if rest and is_empty(rest):
                    kept = rest
                else:
                    start += run
            advance(1)
    listed = "".join(f"\n  {statement}" for statement in kept)
    if len(kept) == 1:
        return ConflictError(f"No measure in {name} meets this statement:{listed}", kept)
    return ConflictError(
        f"No measure in {name} meets these {len(kept)} statements, which conflict together and not "
        f"when any one is left out:{listed}",
        kept,
    )
