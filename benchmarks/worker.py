"""One release of fmjax in a process of its own. It runs each line of Python that it is sent, and times it."""

import json
import re
import sys
import time
from pathlib import Path

import jax
import numpy as np

import fmjax


def family_of(spec: list) -> fmjax.Family:
    family, *terms = (getattr(fmjax, name)(*arguments) for name, *arguments in spec)
    for part in (term for term in terms if isinstance(term, fmjax.Family)):
        family &= part
    return family.where(*(term for term in terms if not isinstance(term, fmjax.Family)))


def peak_memory() -> int:
    """`getrusage` would start from the parent's."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def seconds(line: str, names: dict) -> float:
    start = time.perf_counter()
    exec(line, names)
    jax.block_until_ready(names["result"])
    return time.perf_counter() - start


if __name__ == "__main__":
    names = {"fmjax": fmjax, "jax": jax, "np": np, "family_of": family_of, "key": jax.random.key(0)}
    for line in map(json.loads, sys.stdin):
        names["result"] = None
        try:
            answer = {"seconds": seconds(line, names), "said": names.pop("said", None)}
        except ValueError as error:
            answer = {"refusal": str(error)}
        print(json.dumps(answer | {"peak": peak_memory()}), flush=True)
