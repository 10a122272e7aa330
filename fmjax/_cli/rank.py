"""`fmjax rank`."""

from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.output import counted, echo_json, echo_table

_RANKS_SHOWN = 6
_MOST_NAMES_LISTED = 8


def _echo_report(report: dict[str, Any], order: list[int]) -> None:
    names, shown = report["alternatives"], min(len(order), _RANKS_SHOWN)
    click.echo(
        f"{counted(len(names), 'alternative')} on {len(report['criteria'])} criteria: {', '.join(report['criteria'])}"
    )
    drawn, stated = counted(report["count"], "uniform measure"), counted(len(report["statements"]), "statement")
    click.echo(f"{drawn}: {report['family']}, {stated}, seed {report['seed']}\n")

    def shares(a: int) -> list[str]:
        pairs = zip(report["rank_acceptability"][a, :shown], report["standard_error"][a], strict=False)
        return [f"{100 * share:.1f} \u00b1{100 * error:.1f}" for share, error in pairs]

    rows = [[names[a], f"{report['mean_rank'][a]:.2f}", *shares(a)] for a in order]
    echo_table([["alternative", "mean rank", *(f"rank {r + 1} %" for r in range(shown))], *rows])
    click.echo("\u00b1 is one Monte Carlo standard error." + " --json has every rank." * (shown < len(order)))

    if winners := [a for a in order if report["rank_acceptability"][a, 0] > 0]:
        click.echo("\nMean importance of the criteria when an alternative comes first")
        rows = [[names[a], *(f"{value:.3f}" for value in report["central_importance"][a])] for a in winners]
        echo_table([["alternative", *report["criteria"]], *rows])
    if (necessary := report["necessary_preference"]) is not None:
        click.echo("\nAt least as good under every measure that meets the statements")
        below = {a: [names[b] for b in order if b != a and necessary[a, b]] for a in order}
        for a, worse in below.items():
            more = f" and {len(worse) - _MOST_NAMES_LISTED} more" * (len(worse) > _MOST_NAMES_LISTED)
            if worse:
                click.echo(f"  {names[a]} >= {', '.join(worse[:_MOST_NAMES_LISTED])}{more}")
        if not any(below.values()):
            click.echo("  no pair")


@click.command(short_help="Rank alternatives over all measures that fit.")
@click.argument("file", type=options.FILE)
@options.scores_table
@click.option("--count", type=click.IntRange(1), default=20_000, show_default=True, help="How many measures to draw.")
@options.seed
@options.as_json
@options.plot
def rank(file: Path, **given: Any) -> None:
    """Show how often each alternative in FILE takes each rank, by its Choquet integral under random measures.

    FILE is a table with a row per alternative, a column of names and a column per criterion. It may be
    text, .xlsx or .ods. For scores in raw units, give --cost and --scale. Statements go one to a line:

    \b
      Alfa > Bora                      Alfa = Bora within 0.2
      Alfa > Bora > Cima by 0.5        importance price > comfort
      importance price >= 0.2          interaction price, comfort < 0
      orness between 0.4 and 0.6       value price, comfort <= 0.5
    """
    import numpy as np

    from fmjax._analysis.indices import shapley
    from fmjax._cli.family_names import constrained
    from fmjax._cli.scores import announce_reading, echo_reading, family_for, read_scores
    from fmjax._decision.necessary import necessary_preference
    from fmjax._decision.smaa import smaa_over_chunks
    from fmjax._families.base import description_of, has_dense_size
    from fmjax._runs.source import stream

    table = read_scores(file, given, are_alternatives=True)
    if table.first_range:
        raise ValueError(f"{table.first_range}, and ranking needs one number in each cell.")
    names, criteria, scores = table.row_names, table.criteria, table.low
    reading = announce_reading(table, given)
    family, lines = constrained(
        family_for(file, criteria, given), given["statements"], criteria, names, scores, given["encoding"]
    )
    count, seed = given["count"], options.chosen_seed(given["seed"])
    ranks, winning, central = map(
        np.asarray, smaa_over_chunks(stream(options.key_of(seed), family, count), scores, family.n)
    )
    mean_rank = ranks @ np.arange(1, len(names) + 1)
    solvable = description_of(family).convex and has_dense_size(family.n)
    report = {
        "alternatives": names,
        "criteria": criteria,
        "reading": reading,
        "family": given["family_name"],
        "statements": lines,
        "count": count,
        "seed": seed,
        "mean_rank": mean_rank,
        "rank_acceptability": ranks,
        "standard_error": np.sqrt(ranks * (1 - ranks) / count),
        "pairwise_winning": winning,
        "central_measures": central,
        "central_importance": np.asarray(shapley(central)),
        "necessary_preference": np.asarray(necessary_preference(family, scores)) if solvable else None,
    }
    order = np.argsort(mean_rank, kind="stable").tolist()
    # The figure comes first, so that a reader who closes the pipe early still gets it.
    if given["plot"]:
        from fmjax._plotting.ranks import plot_ranks

        stated = counted(len(lines), "statement")
        title = f"Ranks over {counted(count, 'uniform measure')} ({given['family_name']}, {stated})"
        plot_ranks(
            given["plot"],
            [names[a] for a in order],
            ranks[order],
            winning[np.ix_(order, order)],
            title,
            criteria=criteria,
            importance=np.asarray(report["central_importance"])[order],
        )
    if given["as_json"]:
        echo_json(report)
    else:
        echo_reading(reading)
        _echo_report(report, order)
