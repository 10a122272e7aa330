"""Which rows were worked out from the others: summaries, subtotals and rescaled copies."""

import numpy as np

from fmjax._tables import words
from fmjax._tables.derived import (
    DOUBTFUL,
    OF_OTHER_ROWS,
    SURE,
    WORTH_A_WORD,
    Match,
    is_rescaled_table,
    joint_chance,
    oddity_of,
    subtotal_of,
    summary_of,
)
from fmjax._tables.rows import SUMMARY, RowSurvey

_MOST_DERIVED_AT_AN_END, _MOST_ODD_AT_AN_END = 12, 4
_LONGEST_GROUP = 200


def _name(survey: RowSurvey, at: int) -> str:
    return repr(survey.labels[at]) if survey.labels[at] else "the row"


def _claims(survey: RowSurvey) -> list[int]:
    """The rows whose label, or want of one, says that they sum the others up."""
    claims = [at for at in survey.suspects if at not in survey.kinds and survey.labels[at] in words.SUMMARY]
    # In data to fit, a class may be called "average".
    are_classes = len({survey.labels[at] for at in claims}) < len(claims) and not survey.are_alternatives
    return [*(() if are_classes else claims), *(at for at in survey.unnamed if at not in survey.kinds)]


def _find_bounds(survey: RowSurvey) -> None:
    """Rows called min and max may give the ends of the scale, which no alternative reaches."""
    named = [at for at in survey.suspects if at not in survey.kinds and survey.labels[at] in words.EXTREME]
    data = survey.values_without(*survey.suspects, *survey.unnamed)
    bounds = [at for at in named if (survey.values[at] >= data).all() or (survey.values[at] <= data).all()]
    if not len(data) or len({survey.labels[at] for at in named}) < len(named):
        return
    if len(named) > 1:
        survey.kinds |= dict.fromkeys(bounds, SUMMARY)
    elif bounds and bounds[0] in survey.ends() and not summary_of(survey.values[bounds[0]], data):
        raise _mismatch(survey, bounds[0])


def _mismatch(survey: RowSurvey, at: int) -> ValueError:
    fault = "looks like a summary of other rows, but does not match them."
    return _refusal(survey, at, f"{survey.labels[at]!r} {fault}")


def _unexplained(survey: RowSurvey, claim: int, data: list[int]) -> ValueError:
    above, beyond = [at for at in data if at < claim], [at for at in data if at > claim and at not in survey.kept]
    if beyond and (match := summary_of(survey.values[claim], survey.values[above])):
        return _stands_beyond(survey, beyond[0], claim, match)
    return _mismatch(survey, claim)


def _stands_beyond(survey: RowSurvey, at: int, summary: int, match: Match) -> ValueError:
    fault = f"stands beyond {survey.labels[summary]!r}, {match.reason}, so it may be worked out too."
    return _refusal(survey, at, f"{survey.labels[at]!r} {fault}")


def _refusal(survey: RowSurvey, at: int, fault: str) -> ValueError:
    keep = "name it in --keep" if survey.labels[at] else "give it a name"
    return survey.table.error(survey.rows[at].line, f"{fault} Leave it out with --range, or {keep} if it is real.")


def _is_hinted(survey: RowSurvey, at: int, claims: list[int], left: list[int]) -> bool:
    """Whether its label or its place beyond a summary speaks for its being one."""
    is_beyond = any(min(left) < claim < at for claim in claims if survey.labels[claim])
    return is_beyond or (at in survey.suspects and survey.labels.count(survey.labels[at]) == 1)


def _subtotals(survey: RowSurvey, order: list[int], claims: list[int]) -> dict[int, Match]:
    """The rows that sum up the group before them. It takes two groups, or it is a summary of the table."""
    found: dict[int, Match] = {}
    groups: list[list[int]] = [[]]
    for at in order:
        group = groups[-1] or groups[max(len(groups) - 2, 0)]
        if len(group) > _LONGEST_GROUP:
            break
        match = subtotal_of(survey.values[at], survey.values[group]) if group and at not in survey.kept else None
        if match and (at in survey.suspects or match.chance < WORTH_A_WORD):
            found[at] = match._replace(chance=0) if at in survey.suspects else match
            groups += [[]] * bool(groups[-1])
        elif at not in claims:
            groups[-1].append(at)
    return found if len(groups) > 2 and max(map(len, groups[:-1])) > 1 else {}


def _find_subtotals(survey: RowSurvey) -> None:
    """Below their groups, or above them as in a pivot table."""
    for step in (1, -1) if survey.are_alternatives else ():
        found = _subtotals(survey, survey.remaining()[::step], _claims(survey))
        if found and joint_chance(found.values()) < SURE:
            survey.kinds |= {at: match.reason for at, match in found.items()}


def _find_copies(survey: RowSurvey) -> None:
    """A weighted or normalised row under each row of scores, or all of them under the last."""
    left = survey.remaining_without(_claims(survey))
    if len(left) % 2 or len(left) < 4 or not survey.are_alternatives:
        return
    for sources, copies in ((left[::2], left[1::2]), (left[: len(left) // 2], left[len(left) // 2 :])):
        own, other = survey.values[sources[:_LONGEST_GROUP]], survey.values[copies[:_LONGEST_GROUP]]
        is_hinted = all(survey.labels[at] in words.RESCALED for at in copies)
        if not (own != other).any(axis=0).all() or not is_rescaled_table(other, own, is_hinted):
            continue
        if is_hinted or np.nanmax(abs(other)) <= 1 < np.nanmax(abs(own)):
            survey.kinds |= {at: f"a rescaled copy of one {OF_OTHER_ROWS}" for at in copies if at not in survey.kept}
        elif copies[0] not in survey.kept:
            # A product that comes in two sizes looks just the same.
            _warn(survey, copies[0], f"a rescaled copy of {survey.labels[sources[0]]!r}")
        return


def _warn(survey: RowSurvey, at: int, reason: str) -> None:
    place = survey.table.place(survey.rows[at].line)
    survey.warnings.append(
        f"Warning: {_name(survey, at)} on {place} may be {reason}, but is ranked. "
        "Leave it out with --range, or confirm it with --keep."
    )


def _derived_run(survey: RowSurvey, order: list[int], claims: list[int]) -> tuple[dict[int, Match], float]:
    """The longest run at the end of `order` that sums up the rows before it, and the chance of that."""
    for count in range(min(_MOST_DERIVED_AT_AN_END, len(order) - 2), 0, -1):
        run, sources = [at for at in order[-count:] if at not in survey.kept], survey.values[order[:-count]]
        if order[-count] in survey.kept or not (first := summary_of(survey.values[run[0]], sources)):
            continue
        found = {at: match for at in run if (match := summary_of(survey.values[at], sources))}
        hints = [_is_hinted(survey, at, claims, order) for at in found]
        if any(hints) and not hints[0] and first.chance >= DOUBTFUL:
            continue
        chance = joint_chance(found.values())
        if len(found) == len(run):
            return found, 0 if any(hints) else chance
        if chance < SURE**2 and survey.are_alternatives:
            raise _stands_beyond(survey, next(at for at in run if at not in found), run[0], first)
    return {}, 1


def _odd_end(survey: RowSurvey, order: list[int]) -> dict[int, Match]:
    """The last row if it is unlike the others, or the first of a few that all have more digits."""
    if not order or order[-1] in survey.kept:
        return {}
    values, others = survey.values[order[-1]], survey.values[order[:-1]]
    if match := oddity_of(values, others):
        return {order[-1]: match}
    if order[-1] in survey.suspects and len(others) > 1 and (values >= others).all():
        return {order[-1]: Match("an ideal, as no other row beats it anywhere", DOUBTFUL)}
    for count in range(2, min(_MOST_ODD_AT_AN_END, len(order) // 2) + 1):
        matches = {at: oddity_of(survey.values[at], survey.values[order[:-count]]) for at in order[-count:]}
        found = {at: match for at, match in matches.items() if match and match.chance <= SURE}
        if len(found) == count:
            return dict([item for item in found.items() if item[0] not in survey.kept][:1])
    return {}


def _find_derived(survey: RowSurvey) -> None:
    """Under any label, the rows at either end that are statistics of the others."""
    claims = _claims(survey)
    for step in (1, -1):
        order = survey.remaining_without(claims)[::step]
        found, chance = _derived_run(survey, order, claims)
        if not found and (found := _odd_end(survey, order)):
            chance = joint_chance(found.values())
        if chance < (SURE if survey.are_alternatives else SURE**2):
            survey.kinds |= {at: match.reason for at, match in found.items()}
        elif chance < WORTH_A_WORD and survey.are_alternatives:
            at, match = next(iter(found.items()))
            # A list that is sorted starts with its best, so at the top a match says less.
            if chance < DOUBTFUL and step == 1:
                raise _refusal(survey, at, f"{_name(survey, at)} could be an alternative, or {match.reason}.")
            _warn(survey, at, match.reason)


def _check_claims(survey: RowSurvey) -> None:
    claims = _claims(survey)
    data = survey.values_without(*claims)
    for at in claims:
        label, values = survey.labels[at], survey.values[at]
        # A row that was added under a summary, and that the user vouches for, need not be in it.
        late = [row for row in survey.kept if row > at]
        tables = [data, survey.values_without(*claims, *late)] if late else [data]
        is_summary = any(summary_of(values, table, 0.6 if label else 1) for table in tables)
        if is_summary or (label and not np.isfinite(values).any()):
            survey.kinds[at] = SUMMARY
        elif label:
            raise _unexplained(survey, at, survey.remaining_without(claims))
        elif survey.are_alternatives:
            raise _refusal(survey, at, "it has no name, so it could be weights, a summary or an alternative.")


def find_worked_rows(survey: RowSurvey) -> None:
    """Raises if a row could be either."""
    _find_bounds(survey)
    _find_subtotals(survey)
    _find_derived(survey)
    _find_copies(survey)
    _check_claims(survey)
