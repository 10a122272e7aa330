"""The names that users give to rows, columns and sheets."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Sequence

_ASIDE = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|[\u2191\u2193])")


def tidy(name: str) -> str:
    return " ".join(printable(name).split())


def without_asides(name: str) -> str:
    """`price (EUR)` without its unit."""
    return _ASIDE.sub("", name).strip()


def name_key(name: str) -> str:
    """What two spellings of one name have in common, whatever their case or unit."""
    return without_asides(tidy(name)).casefold()


def split_names(text: str) -> list[str]:
    """Names with commas between, quoted as in CSV where they hold a comma themselves."""
    return [name.strip() for name in next(csv.reader([tidy(text)], skipinitialspace=True), []) if name.strip()]


def join_names(names: Sequence[str]) -> str:
    """As `split_names` reads them."""
    return ",".join('"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name for name in names)


def positions_of(name: str, known: Sequence[str]) -> list[int]:
    """Every position of a name, whatever its case or unit."""
    name = tidy(name).casefold()
    return [at for at, other in enumerate(known) if name in (other.casefold(), without_asides(other).casefold())]


def find_name(name: str, known: Sequence[str], kind: str) -> int:
    """The position of a name, whatever its case or unit. An unknown one raises, with the closest as a hint."""
    name = tidy(name)
    if name in known:
        return list(known).index(name)
    folded = [other.casefold() for other in known]
    for forms in (folded, list(map(without_asides, folded))):
        if name and forms.count(name.casefold()) == 1:
            return forms.index(name.casefold())
    close = difflib.get_close_matches(name.casefold(), folded, 1, 0.4)
    listed = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
    hint = f"Did you mean {known[folded.index(close[0])]!r}?" if close else f"The choices are: {listed}."
    raise ValueError(f"There is no {kind} called {name!r}. {hint}")


def printable(text: str) -> str:
    """Users' text on one line, with nothing in it that a terminal would act on."""
    return "".join(" " if c in "\t\n" else "?" if unicodedata.category(c) == "Cc" else c for c in text)
