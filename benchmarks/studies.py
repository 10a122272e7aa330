"""`estimate` and the varied law, each in turns with a plain `sample`, the two maps of a layer, and the Flax study.

python benchmarks/studies.py [memory] [speed] [layers] [training]      by default, all four
"""

import re
import resource
import sys
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from measuring import print_heading, print_machine, print_row
from releases import ROOT

import fmjax
from fmjax._cli.reports.measuring import median_seconds, seconds
from fmjax._families.family import normal_form

KEY = jax.random.key(0)


def under_comparisons(family: fmjax.Family, count: int) -> fmjax.Family:
    """As a weighted mean with random weights answers them."""
    random = np.random.default_rng(0)
    pairs, weights = random.random((2, count, family.n)), random.dirichlet(np.ones(family.n))
    return family.where(fmjax.prefer(*np.take_along_axis(pairs, np.argsort(-pairs @ weights, axis=0)[..., None], 0)))


FAMILIES = {
    "`Monotone(4)`": (fmjax.Monotone(4), 3_000_000),
    "`Monotone(8)`": (fmjax.Monotone(8), 200_000),
    "`Additive(8)`": (fmjax.Additive(8), 5_000_000),
    "`KAdditive(20, 2)`": (fmjax.KAdditive(20, 2), 200_000),
    "`KAdditive(8, 2)`, one `more_important`": (fmjax.KAdditive(8, 2).where(fmjax.more_important(0, 1)), 400_000),
    "`KAdditive(20, 2)`, 20 comparisons": (under_comparisons(fmjax.KAdditive(20, 2), 20), 5_000),
    "`Monotone(6)`, 5 comparisons": (under_comparisons(fmjax.Monotone(6), 5), 150_000),
    "`Supermodular(6)`": (fmjax.Supermodular(6), 60_000),
}


def indices(mu: Any) -> Any:
    return fmjax.orness(mu), fmjax.shapley(mu), fmjax.pair_interaction(mu)[..., 0, 1:]


def speed() -> None:
    print_heading("family", "uniform, ns", "`estimate`", "varied", "first varied call, s", "least share of a range")
    for name, (family, count) in FAMILIES.items():
        compact = normal_form(family).games is not None
        uniform = partial(fmjax.sample, KEY, family, count, compact=compact)
        varied = partial(uniform, law="varied")
        score = partial(fmjax.choquet, x=np.linspace(0, 1, family.n))
        mean = partial(fmjax.estimate, KEY, family, score, count, compact=compact)
        first = [seconds(call) for call in (uniform, mean, varied)][-1]
        plain, *others = median_seconds(uniform, mean, varied, rounds=3)
        drawn = fmjax.sample(KEY, family, 20_000, compact=compact, law="varied")
        ends = zip(indices(drawn), *fmjax.bounds(family, indices), strict=True)
        spans = np.hstack([[np.ptp(own, axis=0).ravel(), (high - low).ravel()] for own, low, high in ends])
        covered = np.divide(*spans[:, spans[1] > 1e-5]).min()
        ratios = (f"{own / plain:.2f}" for own in others)
        print_row(name, f"{1e9 * plain / count:,.0f}", *ratios, f"{first:.1f}", f"{covered:.2f}")


def memory() -> None:
    """It runs first, since the peak is that of the whole process."""
    print_heading("draws of `Additive(4)`", "seconds", "peak memory, MB", "gap from 1/4, in standard errors")
    for count in (10**6, 10**9):
        found = []
        call = partial(fmjax.estimate, KEY, fmjax.Additive(4), lambda mu: mu.coefficients[0], count, compact=True)
        took = seconds(lambda call=call, found=found: found.extend(call()))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print_row(f"{count:,}", f"{took:.0f}", f"{peak:.0f}", f"{(found[0] - 0.25) / found[1]:.1f}")


def error_after_training(family: fmjax.Family, kind: str, x: np.ndarray, y: np.ndarray) -> float:
    optimizer, start = optax.adam(0.1), jnp.zeros(family.dimension)

    def loss(theta: jax.Array) -> jax.Array:
        return ((fmjax.choquet(fmjax.from_unconstrained(family, theta, kind=kind), x) - y) ** 2).mean()

    def step(_: int, carry: Any) -> Any:
        updates, state = optimizer.update(jax.grad(loss)(carry[0]), carry[1])
        return carry[0] + updates, state

    return float(jax.jit(lambda: loss(jax.lax.fori_loop(0, 300, step, (start, optimizer.init(start)))[0]))()) ** 0.5


def layers() -> None:
    x = np.random.default_rng(0).random((500, 8), np.float32)
    general, ranked, both = fmjax.Monotone(7), np.sort(x[:, :7]), x[:, 1:3].min(axis=1)
    pairs = 0.5 * x[:, 0] + 0.3 * both + 0.2 * x[:, 3:5].max(axis=1)
    print_heading("family", "target", "gauge", "logits")
    for family, name, y in (
        (general, "the least score", ranked[:, 0]),
        (general, "0.1, 0.2 and 0.7 of the three greatest", ranked[:, -3:] @ [0.1, 0.2, 0.7]),
        (general, "0.5 x₁ + 0.5 min(x₂, x₃)", (x[:, 0] + both) / 2),
        (general, "the mean", ranked.mean(axis=1)),
        (fmjax.KAdditive(8, 2), "0.5 x₁ + 0.3 min(x₂, x₃) + 0.2 max(x₄, x₅)", pairs),
        (fmjax.Belief(8), "0.5 x₁ + 0.5 min(x₂, x₃)", (x[:, 0] + both) / 2),
    ):
        errors = (error_after_training(family, kind, x[:, : family.n], y) for kind in ("gauge", "logits"))
        print_row(f"`{family}`", name, *(f"{error:.3f}" for error in errors))


def training() -> None:
    names: dict[str, Any] = {}
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "laws.md").read_text(), re.DOTALL)
    exec(code.replace(", 400 ", ", 4000 "), names)
    print_heading("held-out measures", *(f"trained on {law}" for law in names["fitted"]))
    for held_out, errors in names["errors"].items():
        print_row(held_out, *(f"{error:.3f}" for error in errors.values()))


if __name__ == "__main__":
    print_machine()
    for name, part in {"memory": memory, "speed": speed, "layers": layers, "training": training}.items():
        if name in (sys.argv[1:] or [name]):
            part()
            print()
