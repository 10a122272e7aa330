"""`fmjax families`."""

from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.output import echo_json, echo_table


@click.command(short_help="List the families.")
@options.as_json
def families(as_json: bool) -> None:
    """List the families that `sample`, `rank` and `fit` take."""
    from fmjax._families.names import flags_of
    from fmjax._families.spec import FAMILIES, MEANINGS

    listed: list[dict[str, Any]] = [
        {"name": name, "options": flags_of(name), "largest_n": kind._max_n, "meaning": MEANINGS[name]}
        | {"largest_compact_n": getattr(kind, "_max_compact_n", None)}
        for name, kind in FAMILIES.items()
    ]
    if as_json:
        echo_json({"families": listed})
        return
    limits = (
        f"n <= {row['largest_n']}" + f", compact {row['largest_compact_n']}" * bool(row["largest_compact_n"])
        for row in listed
    )
    rows = [
        [row["name"], " ".join(row["options"]), limit, row["meaning"]]
        for row, limit in zip(listed, limits, strict=True)
    ]
    echo_table([["family", "options", "limit", "meaning"], *rows], text_columns=4)
    click.echo()
    echo_table(
        [
            ["An order may stand in the name:", "3-additive"],
            ["Intersect convex families with +:", "3-additive+submodular"],
            ["Compact needs k <= 2, belief or plausibility:", "2-additive+submodular"],
            ["Take a dual with dual- or upper-:", "upper-2-nonadditive"],
        ],
        text_columns=2,
    )
