"""`fmjax rank`, and its report for people."""

import math
from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.options import echo_json, echo_records, echo_table
from fmjax._cli.reports.shares import percent
from fmjax._runtime.messages import counted, first_few

RANKS_SHOWN = 6
_MOST_NAMES_LISTED = 8
_MOST_WINNERS = 12
_MOST_CRITERIA_IN_COLUMNS = 10
_RULES = {"least variance": "the most even one that fits", "mean of the draws": "the mean of the draws"}


def measures_in_words(report: dict[str, Any]) -> str:
    return counted(report["count"], "corner" if report["law"] == "corners" else f"{report['law']} measure")


def _echo_ranks(report: dict[str, Any], order: list[int]) -> None:
    names, shown = report["alternatives"], min(report["rank_acceptability"].shape[1], RANKS_SHOWN)
    has_extremes = report["best_rank"] is not None
    # Three digits of the largest regret, whatever the units of the scores.
    digits = max(0, 2 - math.floor(math.log10(max(report["regret_bound"]) or 1))) if has_extremes else 0

    def cells(a: int) -> dict[str, str]:
        row = {"alternative": names[a], "mean rank": f"{report['mean_rank'][a]:.2f}"}
        row |= {f"rank {r + 1} %": percent(report["rank_acceptability"][a, r]) for r in range(shown)}
        if has_extremes:
            for end, bound in zip(("best", "worst"), report["rank_bounds"][a], strict=True):
                row[end] = "..".join(map(str, sorted({report[f"{end}_rank"][a], bound})))
        row["representative"] = str(report["representative_rank"][a])
        if has_extremes:
            ends = (f"{report[name][a]:.{digits}f}" for name in ("greatest_regret", "regret_bound"))
            row["regret"] = "..".join(dict.fromkeys(ends))
        return row

    rows = list(map(cells, order))
    echo_records(rows)
    if (left_out := report["total_alternatives"] - len(order)) > 0:
        click.echo(f"and {left_out:,} more. --top sets how many are listed.")
    error = 100 * report["standard_error"][order, :shown].max()
    more = " --json has every rank." if shown < report["total_alternatives"] else ""
    click.echo(f"A blank is never in these draws. The standard error of a share is at most {error:.1f}.{more}")
    if has_extremes:
        is_open = any(".." in row["best"] + row["worst"] + row["regret"] for row in rows)
        unproved = " 3..5 means that time ran out before it was settled." if is_open else ""
        click.echo(f"Best and worst are over all measures that fit; a tie takes the better rank.{unproved}")
    click.echo(f"Representative is the rank under a single measure: {_RULES[report['representative_rule']]}.")
    if has_extremes:
        click.echo("Regret is the most by which another alternative can lead, under any measure that fits.")


def _echo_leader(leader: dict[str, Any]) -> None:
    name, shares = leader["alternative"], [percent(leader[law]) or "0" for law in ("uniform", "varied")]
    click.echo(
        f"\n{name} owes much of its {shares[0]}% of first ranks to the uniform law, whose measures are all alike: "
        f"under --method varied it has {shares[1]}%."
    )


def _echo_question(question: dict[str, Any]) -> None:
    (first, second), share = question["alternatives"], percent(question["first_is_ahead"])
    click.echo(f"\nMost worth asking next: is {first} or {second} better? {first} is ahead in {share}% of the draws.")


def _echo_winners(report: dict[str, Any], order: list[int], is_uncertain: bool) -> None:
    names, criteria, first = report["alternatives"], report["criteria"], report["rank_acceptability"][:, 0]
    likeliest = sorted((a for a in order if first[a] > 0), key=lambda a: -first[a])[:_MOST_WINNERS]
    if not likeliest:
        return
    click.echo("\nMean importance of the criteria when an alternative comes first")

    def importance(a: int) -> list[str]:
        values = report["central_importance"][a]
        if len(criteria) <= _MOST_CRITERIA_IN_COLUMNS:
            return [f"{value:.3f}" for value in values]
        return [f"{criteria[i]} {values[i]:.3f}" for i in (-values).argsort()[:3]]

    heading = criteria if len(criteria) <= _MOST_CRITERIA_IN_COLUMNS else ["most important", "second", "third"]
    rows = [["alternative", *heading, "confidence %"]]
    rows += [[names[a], *importance(a), percent(report["confidence"][a]) or "0"] for a in order if a in likeliest]
    echo_table(rows if is_uncertain else [row[:-1] for row in rows])
    if is_uncertain:
        click.echo("Confidence is how often it comes first under that mean measure, as the uncertain scores vary.")


def _echo_necessary(report: dict[str, Any], order: list[int]) -> None:
    names, necessary = report["alternatives"], report["necessary_preference"]
    among = ", among those listed" if len(order) < report["total_alternatives"] else ""
    click.echo(f"\nAt least as good under every measure that meets the statements{among}")
    below = {a: [names[b] for b in order if b != a and necessary[a, b]] for a in order}
    lines = [f"  {names[a]} >= {first_few(worse, _MOST_NAMES_LISTED, ', ')}" for a, worse in below.items() if worse]
    click.echo("\n".join(lines) or "  no pair")


def echo_report(report: dict[str, Any], order: list[int], is_uncertain: bool) -> None:
    criteria = report["criteria"]
    named = f": {', '.join(criteria)}" if len(criteria) <= _MOST_CRITERIA_IN_COLUMNS else ""
    click.echo(f"{counted(report['total_alternatives'], 'alternative')} on {len(criteria)} criteria{named}")
    drawn, stated = measures_in_words(report), counted(len(report["statements"]), "statement")
    click.echo(f"{drawn} ({report['method']}): {report['family']}, {stated}, seed {report['seed']}\n")
    _echo_ranks(report, order)
    if report["leader"] and report["leader"]["owes_share_to_law"]:
        _echo_leader(report["leader"])
    _echo_winners(report, order, is_uncertain)
    if report["necessary_preference"] is not None:
        _echo_necessary(report, order)
    if report["next_question"]:
        _echo_question(report["next_question"])


_MOST_LISTED = 50
_LISTED_OF_MANY = 20


@click.command(short_help="Rank alternatives over all measures that fit.")
@click.argument("file", type=options.FILE)
@options.scores_table
@click.option(
    "--count",
    type=click.IntRange(1, 1 << 31),
    default=20_000,
    show_default=True,
    metavar="COUNT",
    help="How many measures to draw.",
)
@click.option(
    "--top", type=click.IntRange(1), help="Report on this many of the best.  [default: up to 50; all in JSON]"
)
@click.option(
    "--method",
    type=click.Choice(["uniform", "varied", "corners"]),
    default="uniform",
    show_default=True,
    help="The law of the measures. varied spreads them widely, and corners are the extreme ones.",
)
@options.seed
@options.as_json
@options.plot
def rank(file: Path, **given: Any) -> None:
    """Show how often each alternative in FILE takes each rank, by its Choquet integral under random measures.

    FILE is a table with a row per alternative, a column of names and a column per criterion. It may be
    text, .xlsx or .ods, and a cell may hold an uncertain score such as 3..5 or 4+-1. Name the criteria on which less is
    better with --cost. For more than a dozen criteria, give --family 2-additive. Statements go one to a line:

    \b
      Alfa > Bora                      Alfa = Bora within 0.2
      Alfa > Bora > Cima by 0.5        Alfa over Bora > Cima over Duna
      importance price > 2 * comfort   importance price >= 0.2
      interaction price, comfort < 0   interaction price, comfort > economy, safety
      orness between 0.4 and 0.6       value price, comfort <= 0.5
      score Alfa >= 0.6
    """
    import numpy as np

    from fmjax._cli.reports.ranking import Wishes, rank_report, require_rankable
    from fmjax._cli.scores import announce_reading, echo_reading, family_for, notes_on_uncertainty, read_scores
    from fmjax._families.ordered import Monotone

    table = read_scores(file, given, most_criteria=Monotone._max_n, are_alternatives=True)
    names, criteria, is_uncertain = table.row_names, table.criteria, bool(table.first_range)
    listed = given["top"] or (len(names) if given["as_json"] or len(names) <= _MOST_LISTED else _LISTED_OF_MANY)
    is_detailed = bool(given["as_json"] or given["plot"])
    wishes = Wishes(listed, max(listed, RANKS_SHOWN) if is_detailed else RANKS_SHOWN, pairwise=is_detailed)
    require_rankable(len(names), wishes)
    reading = announce_reading(table, *notes_on_uncertainty(table, bool(given["statements"])))
    family, lines = family_for(file, table, given, has_alternatives=True)
    count, seed = given["count"], options.chosen_seed(given["seed"])
    report = {"criteria": criteria, "reading": reading, "family": given["family_name"], "statements": lines}
    report |= {"count": count, "seed": seed, "law": given["method"]}
    report |= rank_report(options.key_of(seed), seed, family, given["method"], table, count, wishes)
    order = np.argsort(report["mean_rank"], kind="stable").tolist()
    # The figure comes first, so that a reader who closes the pipe early still gets it.
    if given["plot"]:
        from fmjax._cli.reports.figures import plot_ranks

        stated = counted(len(lines), "statement")
        title = f"Ranks over {measures_in_words(report)} ({given['family_name']}, {stated})"
        plot_ranks(
            given["plot"],
            [report["alternatives"][a] for a in order],
            report["rank_acceptability"][order],
            report["pairwise_winning"][np.ix_(order, order)],
            title,
            criteria=criteria,
            importance=report["central_importance"][order],
            total=len(names),
        )
    if given["as_json"]:
        echo_json(report)
    else:
        echo_reading(reading)
        echo_report(report, order, is_uncertain)
