"""Two runs of `fmjax bench`, side by side. It reads the JSON of every release."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple


class Rate(NamedTuple):
    work: str
    n: int
    batch: int
    per_second: float
    # None in a file that does not record it.
    spread: float | None
    is_sound: bool


class Matched(NamedTuple):
    first: Rate | None
    second: Rate | None

    @property
    def ratio(self) -> float | None:
        return self.second.per_second / self.first.per_second if self.first and self.second else None

    @property
    def verdict(self) -> str:
        """On the second run. A spread that was not recorded is taken to be as wide as the other."""
        if self.second and not self.second.is_sound:
            return "FAILED"
        if self.first and not self.first.is_sound:
            return "A FAILED"
        if not (self.first and self.second and (ratio := self.ratio)):
            return ""
        spreads = [own.spread for own in (self.first, self.second) if own.spread is not None]
        if not spreads or max(ratio, 1 / ratio) <= 1 + 2 * sum(spreads) / len(spreads):
            return ""
        return "faster" if ratio > 1 else "slower"

    def as_record(self) -> dict[str, Any]:
        first, second = (rate and rate._asdict() for rate in self)
        return {"a": first, "b": second, "ratio": self.ratio, "b_is": self.verdict}


def rates_in(run: dict[str, Any]) -> list[Rate]:
    def rate(row: dict[str, Any], work: str, per_second: float) -> Rate:
        spread = None if row.get("spread") is None else float(row["spread"])
        if not (0 < per_second < math.inf and 0 <= (spread or 0) < math.inf):
            raise ValueError(f"{work} has the rate {per_second} and the spread {spread}")
        if int(row["batch"]) < 1:
            raise ValueError(f"{work} has the batch size {row['batch']}")
        is_sound = row["valid"] and row.get("converged", True)
        return Rate(str(work), int(row["n"]), int(row["batch"]), per_second, spread, bool(is_sound))

    samplers = [rate(row, row["family"], row["measures_per_second"]) for row in run["results"]]
    return samplers + [rate(row, row["function"], 1e9 / row["ns_per_measure"]) for row in run.get("functions", ())]


def read_run(path: Path) -> dict[str, Any]:
    try:
        run = json.loads(path.read_bytes())
        rates, _ = rates_in(run), [run[name] for name in ("fmjax_version", "jax_version", "backend", "device", "dtype")]
    except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError) as error:
        reason = f"it has no field {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not what `fmjax bench --json` prints: {reason}.") from None
    if not rates:
        why = ", since its device failed the checks" if run.get("checks") else ""
        raise ValueError(f"{path} holds no timing to compare{why}.")
    return run


def paired(first: dict[str, Any], second: dict[str, Any]) -> list[Matched]:
    """By work, n and batch. Work with no batch in common, as on a CPU and a GPU, is paired at each one's largest."""
    runs, pairs = (rates_in(first), rates_in(second)), []
    for case in dict.fromkeys(rate[:2] for run in runs for rate in run):
        ours, theirs = ({rate.batch: rate for rate in run if rate[:2] == case} for run in runs)
        if ours and theirs and ours.keys().isdisjoint(theirs):
            pairs.append(Matched(ours[max(ours)], theirs[max(theirs)]))
        else:
            pairs += [Matched(ours.get(batch), theirs.get(batch)) for batch in sorted(ours | theirs)]
    return pairs
