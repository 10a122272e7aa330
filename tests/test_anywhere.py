"""Every array function and every kernel is at home in any JAX program.

A new function of `mu`, or of `mu` and `x`, is covered as it stands. Any other fails a test until it joins the table.
"""

import inspect
import re
from contextlib import ExitStack, contextmanager
from functools import partial

import jax
import numpy as np
import pytest
from family_table import UNDER_STATEMENTS
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from kernel_table import KERNELS, kernels_not_reached
from public_names import EXPORTED, returned_by

import fmjax as fm
from fmjax import orders, strategies
from fmjax._process.settings import as_accelerator
from fmjax._sampling.plan import plan_of

pytestmark = pytest.mark.usefixtures("quick_compilation")

ALL, PAIRS, COUNT = fm.Monotone(4), fm.KAdditive(4, 2), 24
TABLE = np.array([[0.9, 0.8, 0.1, 0.2], [0.1, 0.2, 0.9, 0.8], [0.9, 0.1, 0.9, 0.1]], np.float32)
MOVING = "all-gather|all-to-all|collective-permute|collective-broadcast|reduce-scatter"
# They need concrete values, as does every function that takes a path.
NEED_VALUES = (
    "stream estimate diagnose fit bounds necessary_preference possible_preference extreme_ranks representative"
)


def required_arguments(function):
    return [name for name, own in inspect.signature(function).parameters.items() if own.default is own.empty]


ARRAY_FUNCTIONS = {
    path.removeprefix("fmjax."): function
    for path, function in EXPORTED.items()
    if not inspect.isclass(function) and returned_by(function) != [fm.Statement]
    if "path" not in required_arguments(function) and function.__name__ not in NEED_VALUES.split()
}


def taking(*arguments):
    return {name: own for name, own in ARRAY_FUNCTIONS.items() if required_arguments(own) == list(arguments)}


def part(mu, start, stop):
    with jax.transfer_guard("allow"):
        return mu[..., start:stop]


def compactly(mu):
    compact = fm.to_compact(mu, 2)
    indices = fm.shapley, fm.banzhaf, fm.pair_interaction, fm.orness, fm.dual, fm.Compact.dense, PAIRS.contains
    return [index(compact) for index in indices] + [use(compact, TABLE[0]) for use in (fm.choquet, fm.sugeno, fm.sipos)]


def conditioned(key, mu):
    """Only what does not hang on the last bit."""
    scores, others = part(mu, 3, 7), part(mu, 1, 5)
    result = fm.condition(
        key, PAIRS, 8, fm.prefer(scores, others, -0.3), log_likelihood=lambda own: fm.choquet(own, scores).max()
    )
    return result.converged, PAIRS.contains(result.measures)


# By name: the family of the measures, and a function of a key and those measures. A later entry replaces an earlier.
FUNCTIONS = {
    **{name: (ALL, lambda _, mu, f=function: f(mu)) for name, function in taking("mu").items()},
    **{name: (ALL, lambda _, mu, f=function: f(mu, part(mu, 3, 7))) for name, function in taking("mu", "x").items()},
    "zeta": (ALL, lambda _, mu: fm.zeta(mu)),
    "from_cardinality_order": (ALL, lambda _, mu: fm.from_cardinality_order(mu)),
    **{f"sweep {name}": (family, lambda key, mu, f=family: fm.sweep(key, f, mu)) for name, family in KERNELS.items()},
    **{
        f"{move.__name__} {name}": (KERNELS[name], lambda key, mu, move=move, f=KERNELS[name]: move(key, f, mu))
        for move, name in (
            (fm.walk, "order"),
            (fm.adjust, "clipped sparse"),
            (fm.walk, "billiard"),
            (fm.adjust, "maxitive"),
        )
    },
    "allowable_range": (KERNELS["sparse"], lambda _, mu: fm.allowable_range(KERNELS["sparse"], mu)),
    "contains": (ALL, lambda _, mu: KERNELS["sparse"].contains(mu)),
    "additive": (ALL, lambda _, mu: fm.additive(part(mu, 1, 5))),
    "lambda_measure": (ALL, lambda _, mu: fm.lambda_measure(part(mu, 1, 5))),
    "from_unconstrained": (ALL, lambda _, mu: fm.from_unconstrained(ALL, part(mu, 0, 14))),
    "from_unconstrained sigmoids": (ALL, lambda _, mu: fm.from_unconstrained(ALL, part(mu, 0, 14), kind="logits")),
    "from_unconstrained cubes": (ALL, lambda _, mu: fm.from_unconstrained(PAIRS, part(mu, 0, 9), kind="logits")),
    "project": (ALL, lambda _, mu: fm.project(PAIRS, mu)),
    "choquet_law": (ALL, lambda _, mu: (fm.choquet_law(mu).sd, fm.choquet_law(mu).cdf(0.4))),
    "to_compact": (PAIRS, lambda _, mu: compactly(mu)),
    "orders.swap": (ALL, lambda key, mu: orders.swap(key, fm.linear_extension(mu))),
    "orders.reinsert": (ALL, lambda key, mu: orders.reinsert(key, fm.linear_extension(mu), 5)),
    "orders.to_measure": (ALL, lambda key, mu: orders.to_measure(key, fm.linear_extension(mu))),
    **{
        f"strategies.{name}": (
            fm.Additive(4).where(*(fm.importance_between(i, 0.1) for i in range(4))),
            lambda _, mu, name=name, given=given: getattr(strategies, name)(mu, *given),
        )
        for name, given in {
            "lower_evenly": (0.01,),
            "lower_by_size": ([0.001, 0.002, 0.003],),
            "lower_within": (3, 0, 0.01),
            "lower_by_absent": ([0.01] * 4,),
            "make_k_tolerant": (2,),
            "make_k_interactive": (2, 0.5),
            "make_k_maxitive": (2,),
            **{f"shift_k_{kind}": (2, 3, 0.01) for kind in ("additive", "nonadditive", "nonmodular")},
        }.items()
    },
}
# These make a batch, or sum one up.
OTHERS = {
    **{
        f"sample {name}": (ALL, lambda key, mu, f=family: fm.sample(key, f, len(mu)))
        for name, family in KERNELS.items()
    },
    **{
        f"sample varied {name}": (ALL, lambda key, mu, f=KERNELS[name]: fm.sample(key, f, len(mu), law="varied"))
        for name in ("order", "mixture", "rejection")
    },
    "sample corners": (ALL, lambda key, mu: fm.sample(key, KERNELS["sparse"], len(mu), law="corners")),
    "sample compact": (ALL, lambda key, mu: fm.sample(key, KERNELS["weights"], len(mu), compact=True)),
    "sample_certified": (ALL, lambda key, mu: fm.sample_certified(key, ALL, len(mu))),
    "from_additive": (ALL, lambda key, mu: fm.from_additive(key, KERNELS["sparse"], len(mu), steps=2)),
    "repetition_ratio": (ALL, lambda _, mu: fm.repetition_ratio(fm.linear_extension(mu))),
    "condition": (ALL, conditioned),
    "smaa": (ALL, lambda _, mu: fm.smaa(mu, TABLE[:2])),
}


def test_every_array_function_is_in_the_table():
    assert {"mobius", "orders.swap", "strategies.lower_evenly"} <= set(ARRAY_FUNCTIONS)
    assert set(ARRAY_FUNCTIONS) - {name.split()[0] for name in FUNCTIONS | OTHERS} == set()


def test_every_kernel_is_in_the_table():
    assert kernels_not_reached(KERNELS.values()) == []
    assert len(kernels_not_reached(family for name, family in KERNELS.items() if name != "billiard")) == 1


@pytest.mark.parametrize("name", UNDER_STATEMENTS)
def test_the_kernels_are_the_ones_named(name):
    assert plan_of(KERNELS[name], np.dtype("float32")).chain.method == name


@contextmanager
def every_guard():
    guards = jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"), jax.debug_key_reuse(True)
    with ExitStack() as stack:
        for guard in (*guards, jax.debug_nans(True), jax.transfer_guard("disallow")):
            stack.enter_context(guard)
        yield


def assert_close(actual, expected):
    assert any(np.isfinite(leaf).any() for leaf in jax.tree.leaves(expected))
    for own, other in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, atol=3e-6)


@pytest.mark.parametrize("name", FUNCTIONS | OTHERS)
def test_under_every_guard_and_inside_shard_map(name):
    (family, function), mesh = (FUNCTIONS | OTHERS)[name], jax.make_mesh((2, 2), ("a", "b"), (AxisType.Auto,) * 2)
    mu, key = fm.sample(jax.random.key(1), family, COUNT), jax.random.key(2)
    keys, twice = (
        jax.device_put(a, NamedSharding(mesh, P("a")))
        for a in (jax.random.wrap_key_data(np.array([[0, 2]] * 2, np.uint32)), np.stack([mu, mu]))
    )

    def on_a_device(keys, mu):
        return jax.tree.map(lambda result: result[None], function(keys[0], mu[0]))

    with every_guard():
        with jax.disable_jit():
            eager = function(key, mu)
        # Nothing varies along "b", and a result that claimed to would be refused.
        mapped = jax.jit(jax.shard_map(on_a_device, mesh=mesh, in_specs=P("a"), out_specs=P("a")))(keys, twice)
    assert_close(jax.tree.map(lambda result: np.asarray(result)[1], mapped), eager)


# A chain magnifies rounding, so test_accelerator.py holds the samplers to their laws instead.
@pytest.mark.parametrize("name", [name for name in FUNCTIONS | OTHERS if not name.startswith(("sample", "sweep"))])
def test_an_accelerators_branches_give_the_same(name, key):
    family, function = (FUNCTIONS | OTHERS)[name]
    mu = fm.sample(jax.random.key(1), family, COUNT)
    with as_accelerator(True):
        result = function(key, mu)
    assert_close(result, function(key, mu))


def test_the_guards_would_notice():
    row, whole = jax.numpy.ones(2), jax.numpy.ones((2, 2), int)
    for careless in (lambda: row + 1, lambda: row + whole[0], lambda: row / row + whole.astype(row.dtype)):
        with every_guard(), pytest.raises(Exception, match="(?i)transfer|promot"):
            careless()


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit], ids=str)
@pytest.mark.parametrize("name", [*FUNCTIONS, "smaa"])
def test_a_split_batch_stays_split(name, kind, key):
    family, function = (FUNCTIONS | OTHERS)[name]
    layout = NamedSharding(jax.make_mesh((2, 2), ("a", "b"), (kind, kind)), P(None, "b"))
    mu = fm.sample(jax.random.key(1), family, (2, COUNT // 2))
    split = jax.device_put(mu, layout)
    # The compiler runs a host callback on one device, unless the call itself can see the split.
    if name != "project" or kind == AxisType.Explicit:
        program = jax.jit(function).lower(key, split).compile()
        assert not re.search(MOVING, program.as_text())
        result = program(key, split)
    else:
        result = function(key, split)
    assert name == "smaa" or all(leaf.sharding.is_equivalent_to(layout, leaf.ndim) for leaf in jax.tree.leaves(result))
    assert_close(result, function(key, mu))


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit], ids=str)
def test_a_split_batch_of_many_blocks_is_not_gathered_and_a_gather_would_show(kind, key):
    layout = NamedSharding(jax.make_mesh((4,), ("a",), (kind,)), P("a"))
    like = jax.ShapeDtypeStruct((40_000, 16), np.float32, sharding=layout)

    def text(function, **more):
        return jax.jit(function, **more).lower(like).compile().as_text()

    for function in (fm.mobius, partial(fm.walk, key, ALL), partial(fm.sweep, key, ALL), lambda mu: fm.smaa(mu, TABLE)):
        assert not re.search(MOVING, text(function))
    assert re.search(MOVING, text(fm.mobius, out_shardings=layout.update(spec=P())))


def total_of_floats(results):
    return sum((leaf.sum() for leaf in jax.tree.leaves(results) if leaf.dtype == np.float32), np.float32(0))


@pytest.mark.parametrize("name", [name for name in FUNCTIONS | OTHERS if not name.startswith("sample")])
def test_a_function_that_is_differentiated_may_call_it(name, key):
    family, function = (FUNCTIONS | OTHERS)[name]
    mu = jax.ShapeDtypeStruct((COUNT, 2**family.n), np.float32)
    assert jax.eval_shape(jax.grad(lambda mu: total_of_floats(function(key, mu))), mu).shape == mu.shape


@pytest.mark.parametrize("family", [ALL, PAIRS], ids=str)
def test_swept_measures_are_constants_to_a_derivative(family, key):
    mu, moved = fm.sample(jax.random.key(1), family, 4), partial(fm.sweep, key, family)
    assert not jax.jvp(moved, (mu,), (mu,))[1].any()
    for held in (moved, lambda mu: jax.lax.stop_gradient(moved(mu))):
        assert_close(jax.grad(lambda mu, held=held: (held(mu) * mu).sum())(mu), moved(mu))


def test_gradients_inside_shard_map(key):
    mu, mesh = fm.sample(key, ALL, 8), jax.make_mesh((4,), ("a",), (AxisType.Auto,))

    def loss(mu, x):
        return (fm.choquet(fm.zeta(fm.mobius(mu)), x) ** 2).sum()

    mapped = jax.shard_map(
        lambda mu, x: jax.lax.psum(loss(mu, x), "a"), mesh=mesh, in_specs=(P("a"), P()), out_specs=P()
    )
    assert_close(jax.jit(jax.grad(mapped, (0, 1)))(mu, TABLE[0]), jax.grad(loss, (0, 1))(mu, TABLE[0]))
