"""`fmjax families`."""

import click

from fmjax._cli import options
from fmjax._cli.output import echo_json, echo_table

_HINTS = (
    ("An order may stand in the name:", "3-additive"),
    ("Intersect convex families with +:", "3-additive+submodular"),
    ("Compact needs k <= 2, belief or plausibility:", "2-additive+submodular"),
    ("Take a dual with dual- or upper-:", "upper-2-nonadditive"),
)


@click.command(short_help="List the families.")
@options.as_json
def families(as_json: bool) -> None:
    """List the families that `sample`, `rank` and `fit` take."""
    from fmjax._families.names import flags_of
    from fmjax._families.spec import FAMILIES, MEANINGS

    listed, rows = [], [["family", "options", "limit", "meaning"]]
    for name, kind in FAMILIES.items():
        flags, largest, compact = (
            flags_of(name),
            kind._max_sampled_n or kind._max_n,
            getattr(kind, "_max_compact_n", None),
        )
        entry = {"name": name, "options": flags, "largest_n": largest, "meaning": MEANINGS[name]}
        listed.append(entry | {"largest_compact_n": compact})
        limit = f"n <= {largest}, compact {compact}" if compact else f"n <= {largest}"
        rows.append([name, " ".join(flags), limit, MEANINGS[name]])
    if as_json:
        echo_json({"families": listed})
    else:
        echo_table(rows, text_columns=4)
        click.echo()
        echo_table(_HINTS, text_columns=2)
