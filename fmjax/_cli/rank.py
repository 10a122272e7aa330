"""`fmjax rank`."""

from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.output import echo_json
from fmjax._cli.rank_report import RANKS_SHOWN, echo_report, measures_in_words
from fmjax._core.phrases import counted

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

    from fmjax._cli.scores import announce_reading, echo_reading, family_for, notes_on_uncertainty, read_scores
    from fmjax._families.ordered import Monotone
    from fmjax._reports.ranking import Wishes, rank_report, require_rankable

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
        from fmjax._plotting.ranks import plot_ranks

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
