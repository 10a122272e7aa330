"""Bad input gets an error that names its cause."""

import jax
import numpy as np
import pytest

import fmjax as fm

KEY, ALL, MU = jax.random.PRNGKey(0), fm.Monotone(2), [0, 0.5, 0.5, 1]


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: fm.Monotone(1), ValueError, "n must be at least 2, but got 1"),
        (lambda: fm.Monotone(2.5), TypeError, "n must be an integer"),
        (lambda: fm.Monotone(True), TypeError, "n must be an integer"),
        (lambda: fm.Monotone(200), ValueError, "over 1000 EB"),
        (lambda: fm.Monotone(40), ValueError, "up to n = 18.*4.40 TB"),
        (lambda: fm.Supermodular(10**9), ValueError, "up to n = 12"),
        (lambda: fm.KAdditive(4, 5), ValueError, "k must be from 1 to 4"),
        (lambda: fm.Belief(4, 0), ValueError, "k must be from 1 to 4"),
        (lambda: fm.KInteractive(4, 1, 1.5), ValueError, "K must be from 0 to 1"),
        (lambda: fm.PSymmetric([[1, 2], [3]]), ValueError, "0..n-1 once"),
        (lambda: fm.PSymmetric([0, 1]), TypeError, "lists of criteria"),
        (lambda: fm.Monotone(3) & fm.Monotone(4), ValueError, "must be equal"),
        (lambda: fm.KMaxitive(4, 2) & fm.Submodular(4), ValueError, "needs a convex family"),
        (lambda: fm.KTolerant(4, 2) & fm.Supermodular(4), ValueError, "is empty"),
        (lambda: fm.KMinitive(4, 2).where(fm.orness_between(0, 1)), ValueError, "needs a convex family"),
        (lambda: fm.Monotone(15).where(fm.orness_between(0, 1)), ValueError, "up to n = 14"),
        (lambda: ALL.where([fm.orness_between(0, 1)]), TypeError, r"where\(\*statements\)"),
        (lambda: ALL.where(fm.more_important(0, 2)), ValueError, "from 0 to 1, but got 2"),
        (lambda: ALL.where(fm.prefer([1, 2, 3], [3, 2, 1])), ValueError, "3 scores"),
        (lambda: ALL.where(fm.value_between(4, 0, 1)), ValueError, "from 0 to 3"),
        (lambda: fm.prefer([1, np.nan], [1, 2]), ValueError, "x must be finite"),
        (lambda: fm.orness_between(0.6, 0.4), ValueError, "low must not exceed high"),
        (lambda: fm.interaction_between(1, 1, 0, 1), ValueError, "different criteria"),
        (lambda: fm.sample(0, ALL), TypeError, "PRNG key"),
        (lambda: fm.sample(jax.random.split(KEY), ALL), ValueError, "one key"),
        (lambda: fm.sample(KEY, fm.Monotone), TypeError, "family must be"),
        (lambda: fm.sample(KEY, ALL, -1), ValueError, "shape must be at least 0"),
        (lambda: fm.sample(KEY, ALL, 1e6), TypeError, "shape must be an integer"),
        (lambda: fm.sample(KEY, ALL, dtype=np.int32), ValueError, "float32 or float64"),
        (lambda: fm.sample(KEY, ALL, dtype="double precision"), TypeError, "float32 or float64"),
        (lambda: fm.sample(KEY, ALL, dtype=np.float64), ValueError, "jax_enable_x64"),
        (lambda: fm.sample(KEY, ALL, sweeps=0), ValueError, "sweeps must be from 1"),
        (lambda: fm.sample(KEY, ALL, sharding="gpu"), TypeError, "NamedSharding"),
        (lambda: fm.sample(KEY, fm.Monotone(16), 10**9), ValueError, "262 TB of memory"),
        (
            lambda: fm.sample(KEY, fm.Superadditive(10).where(fm.orness_between(0.3, 0.3))),
            ValueError,
            "3.25 GB of memory",
        ),
        (lambda: jax.jit(lambda count: fm.sample(KEY, ALL, count))(3), TypeError, "static argument"),
        (lambda: fm.sample_certified(KEY, ALL, tolerance=0), ValueError, "tolerance must be from"),
        (lambda: fm.sample_certified(KEY, ALL, tolerance=1e-9), ValueError, "Use float64"),
        (lambda: fm.sample_certified(KEY, ALL, tolerance=np.nan), ValueError, "finite"),
        (lambda: fm.sweep(KEY, fm.Monotone(3), MU), ValueError, "8 entries"),
        (lambda: fm.walk(KEY, ALL, MU, 4), ValueError, "from 0 to 3"),
        (lambda: fm.walk(KEY, ALL, MU, 1, 0), ValueError, "direction"),
        (lambda: fm.adjust(KEY, ALL, [MU] * 3, [1, 2]), ValueError, "do not broadcast"),
        (lambda: fm.from_additive(KEY, ALL, steps=1, move="jump"), ValueError, "'adjust' or 'walk'"),
        (lambda: jax.jit(ALL.check)(np.array(MU)), TypeError, "use contains"),
        (lambda: ALL.contains(MU, -1), ValueError, "atol"),
        (lambda: fm.mobius([0, 0.5, 1]), ValueError, r"2\*\*n entries"),
        (lambda: fm.mobius(np.array(MU, complex)), TypeError, "real numbers"),
        (lambda: fm.mobius("mu.npy"), TypeError, "real numbers"),
        (lambda: fm.mobius([MU, [0, 1]]), ValueError, "rectangular"),
        (lambda: fm.interaction(MU, "owen"), ValueError, "'shapley' or 'banzhaf'"),
        (lambda: fm.choquet(MU, [1, 2, 3]), ValueError, "one entry per criterion"),
        (lambda: fm.choquet([MU] * 3, np.ones((5, 2))), ValueError, "do not broadcast"),
        (lambda: fm.additive([1, -1]), ValueError, "not negative"),
        (lambda: fm.smaa(np.zeros((0, 4)), [[1, 2]]), ValueError, "at least one measure"),
        (lambda: fm.smaa(MU, [[1, np.nan]]), ValueError, r"alternatives\[0, 1\]"),
        (lambda: fm.smaa([0, np.nan, 1, 1], [[1, 2]]), ValueError, "NaN"),
        (lambda: fm.from_unconstrained(ALL, np.zeros(3)), ValueError, "2 entries"),
        (lambda: fm.project(fm.KMaxitive(3, 1), np.zeros(8)), ValueError, "convex"),
        (lambda: fm.project(ALL, [0, np.inf, 0, 1]), ValueError, "finite"),
        (lambda: fm.fit(ALL, [[1, 2]], [1, 2]), ValueError, "shapes"),
        (lambda: fm.fit(ALL, [[1, np.nan]], [1]), ValueError, "Row 0"),
        (lambda: fm.fit(ALL, [[1, 2]], [1], optimizer="adam"), TypeError, "optax"),
        (lambda: fm.stream(KEY, ALL, -1), ValueError, "count"),
        (lambda: fm.load("mu.csv", order="lexical"), ValueError, "'binary' or 'cardinality'"),
        (lambda: fm.save("mu.xlsx", MU), ValueError, "extension"),
        (lambda: fm.open_dataset("no such folder"), FileNotFoundError, "does not exist"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
