"""Recompute the default sweep counts, and check each against draws that owe nothing to the pilot run.

    python scripts/sweeps.py [TEXT]      only the families whose name contains TEXT

An order polytope is compared with certified draws. For any other family, a few chains run from its lowest and its
highest corner until the two groups meet, and copies of them then run several times the default. A gap is the worst,
over every value and every total by size, in standard deviations and beyond four standard errors.
"""

import sys

import jax
import numpy as np

import fmjax as fm
from fmjax._cli.reports.measuring import gaps_from_sample, seconds
from fmjax._families.structure import polytope_of

KEY, OTHER_KEY = jax.random.split(jax.random.key(0))
SECONDS_PER_FAMILY = 12
# In standard deviations, beyond noise.
LARGEST_GAP = 0.03
LONGER = 5
CHAINS_PER_CORNER = 16

ORDERED = (
    *(fm.Monotone(n) for n in (4, 6, 8, 10, 12, 14)),
    fm.KTolerant(10, 4),
    fm.KInteractive(10, 6, 0.7),
    fm.KMaxitive(10, 3),
    fm.PSymmetric([range(4), range(4, 10)]),
    fm.Balanced(5) & fm.KTolerant(5, 4),
)
OTHERS = (
    *(kind(n) for kind in (fm.Supermodular, fm.Antibuoyant, fm.Superadditive) for n in (6, 8, 10)),
    fm.Submodular(7),
    fm.Subadditive(10),
    *(fm.KAdditive(n, k) for n, k in ((6, 3), (7, 6), (8, 4), (10, 3))),
    fm.KNonadditive(8, 3),
    fm.KNonmodular(8, 4).dual(),
    fm.KNonmodular(10, 2),
    fm.KAdditive(7, 3) & fm.Submodular(7),
    fm.PSymmetric([range(4), range(4, 10)]) & fm.Buoyant(10),
    fm.Monotone(8).where(fm.more_important(0, 1, 0.1), fm.orness_between(0.3, 0.300001)),
)


def statistics(mu: jax.Array) -> np.ndarray:
    values = np.asarray(mu, np.float64)
    sizes = np.bitwise_count(np.arange(values.shape[1]))
    return np.hstack([values, values @ (sizes[:, None] == np.unique(sizes))])


def met_from_corners(family: fm.Family, sweeps: int) -> jax.Array:
    """A corner can lie hundreds of standard deviations out, so no fixed multiple of the default would do."""
    polytope = polytope_of(family)
    corners = np.array([polytope.minimiser(sign * np.ones(1 << family.n)) for sign in (1, -1)])
    mu = np.tile(0.9 * corners + 0.1 * polytope.measure(polytope.interior), (CHAINS_PER_CORNER, 1))
    for doubling in range(10):
        mu = fm.sweep(jax.random.fold_in(OTHER_KEY, doubling), family, mu, sweeps << doubling)
        low, high = statistics(mu[0::2]), statistics(mu[1::2])
        spread = np.minimum(low.std(axis=0), high.std(axis=0))
        if (abs(low.mean(axis=0) - high.mean(axis=0)) <= 3 * spread + 1e-5).all():
            return mu
    raise RuntimeError(f"The chains from the two corners of {family} did not meet.")


def long_runs(family: fm.Family, count: int, sweeps: int) -> jax.Array:
    starts = np.resize(met_from_corners(family, sweeps), (count, 1 << family.n))
    return fm.sweep(jax.random.key(1), family, starts, LONGER * sweeps)


def report(family: fm.Family) -> bool:
    """Print the family's row, and say whether its default sweeps are enough."""
    first_call, rate = seconds(lambda: fm.sample(KEY, family)), 1024 / seconds(lambda: fm.sample(KEY, family, 1024))
    count = int(np.clip(rate * SECONDS_PER_FAMILY / LONGER, 400, 10_000_000 >> family.n - 2))
    diagnosis = fm.diagnose(KEY, family)
    reference = (
        fm.sample_certified(OTHER_KEY, family, count)[0]
        if family in ORDERED
        else long_runs(family, count, diagnosis.sweeps)
    )
    mean_gap, spread_gap, error = gaps_from_sample(
        statistics(fm.sample(KEY, family, 2 * count)), statistics(reference), errors=4, constant=1e-5
    )
    name = str(family).split(".where")[0] + " with a thin band" * (".where" in str(family))
    figures = (
        f"{diagnosis.r_hat:.3f} | {mean_gap:.3f} | {spread_gap:.3f} | {error:.3f} | {rate:,.0f} | {first_call:.0f}"
    )
    print(f"| `{name}` | {diagnosis.sweeps} | {figures} |", flush=True)
    return diagnosis.converged and max(mean_gap, spread_gap) <= LARGEST_GAP


if __name__ == "__main__":
    print("| family | sweeps | r_hat | mean gap | spread gap | standard error | measures/s | first call, s |")
    print("|---|---|---|---|---|---|---|---|")
    verdicts = [report(family) for family in ORDERED + OTHERS if "".join(sys.argv[1:]) in str(family)]
    sys.exit(not all(verdicts))
