"""Count the tables that `fmjax rank` reads rightly, refuses, or reads wrongly with no error.

It scores the fmjax that Python finds, so PYTHONPATH picks another release. A refusal counts as a dead end unless every
command that it prints runs, and one of them gives the right table.
"""

import csv
import io
import shlex
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from scipy import special

from fmjax._cli.rank import rank
from fmjax._cli.scores import read_scores

ROOT = Path(__file__).parent.parent
RIGHT, REFUSED, DEAD_END, WRONG = "right", "refused, with a right command", "refused", "silently wrong"
HEADINGS = "Comfort Speed Safety Quality Service Design Range Space Support Taste Light Grip"
NAMES = "Ada Max Bora Cima Duna Eno Faro Gale Haze Isle Jade Kite"
# The number of steps in each kind of mark, and how a step is written.
MARKS = [(2, lambda v: v), (3, lambda v: v + 1), (5, lambda v: v + 1), (10, lambda v: v + 1), (101, lambda v: v)]
MARKS += [(11, lambda v: v / 10), (9, lambda v: 1 + v / 2), (10, lambda v: 10 * v + 10), (101, lambda v: v / 10)]

# Each table's flags, and its rows, criteria and costs as a person reads them. No rows means that a cell is faulty.
STORED = {
    "examples/cars.csv": ("", "Alfa,Bora,Cima,Duna,Eno,Faro", "price,comfort,economy,safety", ""),
    "examples/ovens.csv": ("", "Gale,Haze,Isle", "Heat,Room,Finish", ""),
    "examples/suppliers.csv": (
        "",
        "Alder,Birch,Cedar,Elm,Hazel,Larch,Rowan",
        "Price,Lead time,On time,Quality",
        "Price,Lead time",
    ),
} | {
    f"tests/data/cases/{name}.csv": truth
    for name, truth in {
        "bare_price": ("", "Ada,Bea,Cy,Di", "Price,Speed,Quality", "Price"),
        "distances": ("", "P1,P2,P3,P4", "Yield,Quality", ""),
        "ditto": ("", "Alder,Birch,Cedar,Elm,Hazel", "Quality,Service", ""),
        "extra_columns": ("", "A,B,C", "price,quality,service", ""),
        "grades": ("", "Arrow,Breeze,Comet", "Speed,Comfort,Safety", ""),
        "hash_row": ("--transpose", "Alfa,Bora,Cima", "Comfort,# of seats,Safety", ""),
        "lost_percent": ("", "", "", ""),
        "mean_and_sd": ("", "Ridge,Vale,Shore", "sun,access", ""),
        "named_mean": ("", "Alba,Brisa,Cala,Duna", "Sun,Beach,Mean,Food", ""),
        "numeric_name": ("", "Golf,208,Polo", "price,quality", ""),
        "open_quote": ("", "Alder,Cedar,Elm,Hazel", "Quality,Service", ""),
        "paired_bounds": ("", "Ridge,Vale,Shore", "sun,access", ""),
        "plus_minus": ("", "Ridge,Vale,Shore", "sun,access", ""),
        "rank_columns": ("", "Aster,Bram,Cress,Dill", "Flow,Life", ""),
        "raw_units": ("", "Ash,Birch,Cedar", "price,memory,battery", "price"),
        "real_sum": ("", "Ash,Bay,Cove,Dell,Eden,Fen", "Bedrooms,Bathrooms,Rooms,Light", ""),
        "rent": ("", "North,South,East,West,Quay", "Area,Light,Rent", "Rent"),
        "side_table": ("", "Aster,Bram,Cress,Dill", "Flow,Life", ""),
        "stacked": ("", "Gale,Haze,Isle", "Heat,Room,Finish", ""),
        "summary_rows": ("", "A,B,C", "price,quality,service", ""),
        "thousands": ("", "", "", ""),
        "trailing": ("", "Alba,Brisa,Cala", "Rooms,Food", ""),
        "transposed": ("", "PlanA,PlanB", "yield,uptake,ease", ""),
        "type_row": ("", "North,South,East", "cost,distance,quality", "cost,distance"),
        "uncertain": ("", "Sure,Risky", "speed,comfort", ""),
        "units": ("", "A,B,C", "price,quality,certified", "price"),
        "unlike_columns": ("", "Ox,Elk,Yak", "Payload,Comfort,Safety", ""),
        "unnamed_means": ("", "Gale,Haze,Isle", "Heat,Room,Finish", ""),
        "windows": ("", "L\u2019\u00c9toile,B\u00e9b\u00e9,Cr\u00e8me", "Go\u00fbt,Accueil", ""),
        "worked_rows": ("", "Gale,Haze,Isle", "Heat,Room,Finish", ""),
    }.items()
}
# Saving these again would hide their fault.
_KEPT_AS_THEY_ARE = "ditto", "open_quote", "thousands", "trailing", "windows"


class Case(NamedTuple):
    name: str
    content: bytes
    flags: list[str]
    rows: list[str]
    criteria: list[str]
    costs: list[str]
    scores: np.ndarray | None = None

    def is_read_as(self, table: Any) -> bool:
        costs = [name for name, is_cost in zip(table.criteria, table.scaling.is_cost, strict=True) if is_cost]
        # Marks in the thousands cannot be compared with marks out of ten.
        is_scaled = table.scaling.method != "none" or "unlike_columns" not in self.name
        has_scores = self.scores is None or np.array_equal(table.raw_low, self.scores)
        return (table.row_names, table.criteria, costs) == self[3:6] and is_scaled and has_scores


def read(*arguments: Any) -> Any:
    """The table that `fmjax rank` would go on to rank."""
    with rank.make_context("rank", list(map(str, arguments))) as context:
        return read_scores(context.params["file"], context.params, are_alternatives=True)


def commands_in(message: str) -> list[list[str]]:
    """The arguments of each, after the command's name."""
    return [shlex.split(line)[2:] for line in message.splitlines() if line.startswith("  fmjax ")]


def verdict(case: Case, path: Path) -> str:
    path.write_bytes(case.content)
    try:
        return RIGHT if case.is_read_as(read(path, *case.flags)) else WRONG
    except (click.ClickException, ValueError) as refusal:
        tables = [read(*command) for command in commands_in(str(refusal))]
        return REFUSED if any(map(case.is_read_as, tables)) else DEAD_END


def stored_tables() -> Iterator[Case]:
    for name, (flags, *lists) in STORED.items():
        rows, criteria, costs = (own.split(",") if own else [] for own in lists)
        yield Case(name, (ROOT / name).read_bytes(), flags.split(), rows, criteria, costs)


def saved_otherwise() -> Iterator[Case]:
    """As spreadsheet programs, R and people save them, in English and with decimal commas."""
    ways = {
        "Excel": (",", ".", "cp1252", csv.QUOTE_MINIMAL, ""),
        "Excel, UTF-8": (",", ".", "utf-8-sig", csv.QUOTE_MINIMAL, ""),
        "Excel, German": (";", ",", "cp1252", csv.QUOTE_MINIMAL, ""),
        "Excel, Unicode text": ("\t", ".", "utf-16", csv.QUOTE_MINIMAL, ""),
        "R, all quoted": (",", ".", "utf-8", csv.QUOTE_ALL, ""),
        "typed, with a title": ("|", ".", "utf-8", csv.QUOTE_MINIMAL, "Offers, May 2024\n\n"),
    }
    for case in (case for case in stored_tables() if Path(case.name).stem not in _KEPT_AS_THEY_ARE):
        rows = list(csv.reader(io.StringIO(case.content.decode())))
        for way, (separator, mark, encoding, quoting, title) in ways.items():
            writer = csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting)
            writer.writerows(
                ["..".join(p.replace(".", mark) for p in cell.split("..")) for cell in row] for row in rows
            )
            yield case._replace(name=f"{case.name} ({way})", content=(title + text.getvalue()).encode(encoding))


def honest_tables(count: int, seed: int = 0) -> Iterator[Case]:
    """Independent or correlated marks with few digits, of 2 to 12 rows and 2 to 8 criteria."""
    random = np.random.default_rng(seed)
    for number in range(count):
        height, width, (steps, written) = random.integers(2, 13), random.integers(2, 9), MARKS[number % len(MARKS)]
        shared = random.choice([0, 0.6, 0.8])
        normal = shared * random.normal(size=(height, 1)) + (1 - shared**2) ** 0.5 * random.normal(size=(height, width))
        scores = written(np.floor(steps * special.ndtr(normal)))
        criteria = random.permutation(HEADINGS.split())[:width].tolist()
        kinds = random.permutation(NAMES.split()), list("ABCDEFGHIJKL"), [f"Option {i + 1}" for i in range(12)], None
        names = kinds[random.choice(4, p=[0.4, 0.3, 0.2, 0.1])]
        lines = [criteria, *([f"{score:g}" for score in row] for row in scores)]
        if names is not None:
            lines = [[name, *line] for name, line in zip(["Item", *names], lines, strict=False)]
        rows = [str(at + 1 if names is None else names[at]) for at in range(height)]
        yield Case(f"honest {number}", "\n".join(map(",".join, lines)).encode(), [], rows, criteria, [], scores)


def main() -> None:
    groups = {"stored": stored_tables(), "saved otherwise": saved_otherwise(), "honest": honest_tables(5000)}
    with tempfile.TemporaryDirectory() as folder:
        for name, cases in groups.items():
            counts = Counter(verdict(case, Path(folder) / "table.csv") for case in cases)
            print(f"{name}: " + "; ".join(f"{counts[kind]} {kind}" for kind in (RIGHT, REFUSED, DEAD_END, WRONG)))


if __name__ == "__main__":
    main()
