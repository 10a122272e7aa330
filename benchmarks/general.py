"""General measures: fmjax against pyfmtools' generate_fm_sorting, at step counts where it is uniform."""

from functools import partial

import jax
import numpy as np
import pyfmtools
from measuring import CORES, distance_from_uniform, noise_floor, print_heading, print_machine, print_row

import fmjax
from fmjax._cli.reports.measuring import median_seconds, seconds

ROUNDS = 5
# n, pyfmtools' Markov steps, and measures per round for pyfmtools, sample and sample_certified
CASES = ((6, 20_000, 10_000, 1_000_000, 100_000), (8, 1_000_000, 300, 300_000, 20_000))


def race(n: int, steps: int, *counts: int) -> None:
    family, key, environment = fmjax.Monotone(n), jax.random.key(0), pyfmtools.fm_init(n)
    peer_draws = []

    def peer() -> np.ndarray:
        peer_draws.append(pyfmtools.generate_fm_sorting(counts[0], n, steps, 1, environment).reshape(-1, 1 << n))
        return np.concatenate(peer_draws)

    def certified(count: int) -> jax.Array:
        return fmjax.sample_certified(key, family, count)[0]

    own = partial(fmjax.sample, key, family), certified
    first_calls = ["", *(f"{seconds(partial(draw, 1)):.1f}" for draw in own)]
    runs = [peer, *(partial(draw, count) for draw, count in zip(own, counts[1:], strict=True))]
    rates = counts / median_seconds(*runs, rounds=ROUNDS)
    names = f"pyfmtools, {steps:,} steps", "`sample`", "`sample_certified`"
    for name, run, rate, cores, first in zip(names, runs, rates, (1, CORES, CORES), first_calls, strict=True):
        mu = run()
        quality = f"{distance_from_uniform(mu):.4f} ({noise_floor(len(mu), n):.4f})"
        print_row(n, name, cores, f"{rate:,.0f}", f"{rate / rates[0]:,.0f}", quality, first)


def vmap_against_batch() -> None:
    family, key = fmjax.Monotone(6), jax.random.key(0)
    one, batch = partial(fmjax.sample, family=family), partial(fmjax.sample, family=family, shape=1000)
    for name, wrap in (("eagerly", lambda function: function), ("under jit", jax.jit)):
        runs = partial(wrap(jax.vmap(one)), jax.random.split(key, 1000)), partial(wrap(batch), key)
        mapped, batched = median_seconds(*runs, rounds=101)
        print(f"vmap over 1,000 keys, {name}: {1e3 * mapped:.2f} ms, {mapped / batched:.1f} times one batch of 1,000")


if __name__ == "__main__":
    print_machine()
    print_heading("n", "sampler", "cores", "measures/s", "times the peer", "distance (noise)", "first call, s")
    for case in CASES:
        race(*case)
    print()
    vmap_against_batch()
