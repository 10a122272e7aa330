"""`fmjax families`."""

import click

from fmjax._cli import options
from fmjax._cli.output import echo_json, echo_table

_MEANINGS = {
    "monotone": "all fuzzy measures",
    "additive": "probability measures",
    "balanced": "a larger set never has a smaller value",
    "supermodular": "a criterion adds more to a superset",
    "submodular": "a criterion adds less to a superset",
    "superadditive": "disjoint sets are worth at least their sum",
    "subadditive": "disjoint sets are worth at most their sum",
    "antibuoyant": "increments never fall along a chain",
    "buoyant": "increments never rise along a chain",
    "k-tolerant": "1 on sets of k or more",
    "k-intolerant": "0 on sets of n - k or fewer",
    "k-interactive": "above size k, even steps from K to 1",
    "k-maxitive": "above size k, the value of the best subset",
    "k-minitive": "below size n - k, that of the worst superset",
    "k-additive": "Moebius coefficients vanish above size k",
    "k-nonadditive": "nonadditivity indices vanish above size k",
    "k-nonmodular": "nonmodularity indices vanish above size k",
    "belief": "no negative Moebius coefficient",
    "plausibility": "the dual of a belief measure",
    "p-symmetric": "criteria in a block are interchangeable",
}


@click.command(short_help="List the families.")
@options.as_json
def families(as_json: bool) -> None:
    """List the families that `sample`, `rank` and `fit` take."""
    from fmjax._cli.family_names import flags_of
    from fmjax._families.spec import FAMILIES

    listed = [
        {"name": name, "options": flags_of(name), "largest_n": kind._max_n, "meaning": _MEANINGS[name]}
        for name, kind in FAMILIES.items()
    ]
    if as_json:
        echo_json({"families": listed})
        return
    rows = [[row["name"], " ".join(row["options"]), f"n <= {row['largest_n']}", row["meaning"]] for row in listed]
    echo_table([["family", "options", "limit", "meaning"], *rows], text_columns=4)
    click.echo()
    echo_table(
        [
            ["An order may stand in the name:", "3-additive"],
            ["Intersect convex families with +:", "3-additive+submodular"],
            ["Take a dual with dual- or upper-:", "upper-2-nonadditive"],
        ],
        text_columns=2,
    )
