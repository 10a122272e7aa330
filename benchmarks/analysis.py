"""Transforms, indices and integrals on a batch, against pyfmtools' C functions called once per measure.

The C functions are called directly on prepared pointers, so pyfmtools' Python wrapper is not timed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pyfmtools
from measuring import CORES, print_heading, print_machine, print_row

import fmjax
from fmjax._cli.reports.measuring import median_seconds

INPUTS = 100


def numpy_butterfly(mu: np.ndarray) -> np.ndarray:
    result = mu.copy()
    for i in range(mu.shape[1].bit_length() - 1):
        halves = result.reshape(-1, 2, 1 << i)
        halves[:, 1] -= halves[:, 0]
    return result


def pointers(rows: np.ndarray) -> list[Any]:
    return [pyfmtools.ffi.cast("double *", row.ctypes.data) for row in rows]


def race(n: int, count: int, peer_count: int) -> None:
    mu = fmjax.sample(jax.random.key(0), fmjax.Monotone(n), count)
    x, environment = np.random.default_rng(0).random((INPUTS, n)), pyfmtools.fm_init(n)
    values = np.asarray(mu[:peer_count], np.float64)
    out = np.zeros_like(values)

    def transform(function: Callable[..., None], width: int) -> Callable[[], np.ndarray]:
        pairs = list(zip(pointers(values), pointers(out), strict=True))

        def run() -> np.ndarray:
            for source, target in pairs:
                function(source, target, environment)
            return out[:, :width]

        return run

    integral, measures, inputs = pyfmtools.fm.py_Choquet, pointers(values), pointers(x)

    def peer_choquet() -> np.ndarray:
        return np.array([[integral(row, measure, environment) for row in inputs] for measure in measures])

    all_by_all = partial(jax.jit(lambda x, mu: fmjax.choquet(mu[:, None], x)), jnp.asarray(x))
    for name, own, peer in (
        ("Moebius", fmjax.mobius, transform(pyfmtools.fm.py_Mobius, 1 << n)),
        ("Shapley", fmjax.shapley, transform(pyfmtools.fm.py_Shapley, n)),
        ("interaction", fmjax.interaction, transform(pyfmtools.fm.py_Interaction, 1 << n)),
        (f"Choquet, {INPUTS} inputs", all_by_all, peer_choquet),
    ):
        difference = abs(np.asarray(own(mu))[:peer_count] - peer()).max()
        own_ns, peer_ns = 1e9 * median_seconds(partial(own, mu), peer, rounds=9) / (count, peer_count)
        print_row(n, name, f"{peer_ns:,.0f}", f"{own_ns:,.0f}", f"{peer_ns / own_ns:,.0f}", f"{difference:.0e}")
    host = np.asarray(mu)
    runs = partial(numpy_butterfly, host), host.copy
    for name, ns in zip(("NumPy butterfly", "bare array copy"), 1e9 * median_seconds(*runs) / count, strict=True):
        print_row(n, name, "", f"{ns:,.0f}", "", "")


if __name__ == "__main__":
    print_machine()
    print_heading(
        "n",
        "work",
        "pyfmtools, 1 core, ns per measure",
        f"batched, {CORES} cores, ns per measure",
        "times the peer",
        "largest difference",
    )
    race(6, 100_000, 2000)
    race(10, 10_000, 100)
