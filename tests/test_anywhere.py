"""Every array function is at home in any JAX program. test_draws.py asks that of `sample` on every kernel.

A new function of `mu`, or of `mu` and `x`, is covered as it stands. Any other fails a test until it joins the table.
"""

import inspect
import re
from functools import partial

import jax
import numpy as np
import pytest
from family_table import KERNELS
from inside import as_accelerator
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from jax.test_util import check_grads
from public_names import EXPORTED, returned_by
from support import every_guard, sizes, usually

import fmjax as fm
from fmjax import orders, strategies

pytestmark = pytest.mark.unoptimised

ALL, PAIRS, COUNT = fm.Monotone(4), fm.KAdditive(4, 2), 24
TABLE = np.array([[0.9, 0.8, 0.1, 0.2], [0.1, 0.2, 0.9, 0.8], [0.9, 0.1, 0.9, 0.1]], np.float32)
MESH = jax.make_mesh((2, 2), ("a", "b"), (AxisType.Auto,) * 2)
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
    "log_jacobian": (ALL, lambda _, mu: fm.log_jacobian(ALL, part(mu, 0, 14), kind="gauge")),
    "to_unconstrained": (
        ALL,
        lambda _, mu: fm.to_unconstrained(
            ALL, fm.from_unconstrained(ALL, part(mu, 0, 14), kind="logits"), kind="gauge"
        ),
    ),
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
    "sample": (ALL, lambda key, mu: fm.sample(key, ALL, len(mu))),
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
CALLS = FUNCTIONS | OTHERS
SLOW_MOVES = "adjust", "walk billiard"
# Each shares its code with one that is left in.
LIKE_STRATEGIES = "strategies.shift_k_non", "strategies.lower_by", "strategies.make_k_t"
SWEEPS_BUT_ONE = [f"sweep {name}" for name in KERNELS if name not in ("order", "mixture")]


def test_every_array_function_is_in_the_table():
    assert {"mobius", "orders.swap", "strategies.lower_evenly"} <= set(ARRAY_FUNCTIONS)
    assert set(ARRAY_FUNCTIONS) - {name.split()[0] for name in CALLS} == set()


def assert_close(actual, expected):
    assert any(np.isfinite(leaf).any() for leaf in jax.tree.leaves(expected))
    for own, other in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, atol=3e-6)


def but_for_release(names, *prefixes):
    return usually(list(names), *(name for name in names if not name.startswith(prefixes)))


def measures_for(name, shape=COUNT):
    return np.asarray(fm.sample(jax.random.key(1), CALLS[name][0], shape))


def on_two_devices(function):
    """Nothing varies along "b", and a result that claimed to would be refused."""

    def on_a_device(keys, mu):
        return jax.tree.map(lambda result: result[None], function(keys[0], mu[0]))

    return jax.jit(jax.shard_map(on_a_device, mesh=MESH, in_specs=P("a"), out_specs=P("a")))


def twice(mu):
    keys = jax.random.wrap_key_data(np.array([[0, 2]] * 2, np.uint32))
    return jax.device_put((keys, np.stack([mu, mu])), NamedSharding(MESH, P("a")))


@pytest.mark.parametrize("name", but_for_release(CALLS, "sample varied m", "sample varied r", "sweep order,"))
def test_it_traces_under_every_guard_and_inside_shard_map(name):
    family, function = CALLS[name]
    arguments = twice(np.zeros((COUNT, 1 << family.n), np.float32))
    with every_guard():
        results = jax.tree.leaves(on_two_devices(function).eval_shape(*arguments))
    assert {result.shape[0] for result in results} == {2}


# One of each route through the engine. A compiled loop is the same whichever kernel is in it.
@pytest.mark.parametrize(
    "name", usually(list(CALLS), "mobius", "choquet", "project", "sweep order", "walk order", "smaa")
)
def test_shard_map_gives_what_a_plain_call_does(name):
    (_, function), mu, key = CALLS[name], measures_for(name), jax.random.key(2)
    arguments, mu = twice(mu), jax.device_put(mu)
    with every_guard():
        with jax.disable_jit():
            eager = function(key, mu)
        mapped = on_two_devices(function)(*arguments)
    assert_close(jax.tree.map(lambda result: np.asarray(result)[1], mapped), eager)


# A chain magnifies rounding, so test_accelerator.py has the samplers.
@pytest.mark.parametrize(
    "name",
    but_for_release(
        [name for name in CALLS if not name.startswith(("sample", "sweep"))],
        "condition",
        "from_add",
        *SLOW_MOVES,
        *LIKE_STRATEGIES,
    ),
)
def test_an_accelerators_branches_give_the_same(name, key):
    (_, function), mu = CALLS[name], measures_for(name, (2, COUNT // 2) if name in FUNCTIONS else COUNT)
    with as_accelerator(True):
        result = function(key, mu)
        # A choice that went round the switch would leave a GPU's branch untried.
        assert "platform_index" not in str(jax.make_jaxpr(function)(key, mu))
    assert_close(result, function(key, mu))


def test_the_guards_would_notice():
    row, whole = jax.numpy.ones(2), jax.numpy.ones((2, 2), int)
    for careless in (lambda: row + 1, lambda: row + whole[0], lambda: row / row + whole.astype(row.dtype)):
        with every_guard(), pytest.raises(Exception, match="(?i)transfer|promot"):
            careless()


@pytest.mark.parametrize("name", but_for_release([*FUNCTIONS, "smaa"], *SWEEPS_BUT_ONE, *SLOW_MOVES, *LIKE_STRATEGIES))
def test_a_split_batch_stays_split(name, key):
    (_, function), mu = CALLS[name], measures_for(name, (2, COUNT // 2))
    layout = NamedSharding(MESH, P(None, "b"))
    explicit = NamedSharding(jax.make_mesh((2, 2), ("a", "b"), (AxisType.Explicit,) * 2), layout.spec)
    split, typed = jax.device_put(mu, layout), jax.jit(function).trace(key, jax.device_put(mu, explicit)).jaxpr
    # The compiler runs a host callback on one device, unless the call itself can see the split.
    if name == "project":
        result = function(key, split)
    else:
        program = jax.jit(function).lower(key, split).compile()
        assert not re.search(MOVING, program.as_text())
        result = program(key, split)
    if name != "smaa":
        assert all(leaf.sharding.is_equivalent_to(layout, leaf.ndim) for leaf in jax.tree.leaves(result))
        assert {own.sharding.spec[1] for own in typed.out_avals} == {"b"}
    assert_close(result, function(key, mu))


@pytest.mark.parametrize("kind", usually([AxisType.Auto, AxisType.Explicit], AxisType.Auto), ids=str)
def test_a_split_batch_of_many_blocks_is_not_gathered_and_a_gather_would_show(kind, key):
    layout = NamedSharding(jax.make_mesh((4,), ("a",), (kind,)), P("a"))
    like = jax.ShapeDtypeStruct((40_000, 16), np.float32, sharding=layout)

    def text(function, **more):
        return jax.jit(function, **more).lower(like).compile().as_text()

    for function in (fm.mobius, partial(fm.sweep, key, ALL), lambda mu: fm.smaa(mu, TABLE)):
        assert not re.search(MOVING, text(function))
    assert re.search(MOVING, text(fm.mobius, out_shardings=layout.update(spec=P())))


def weighted_total(results):
    """Of every float, with weights that keep a conserved sum from hiding a wrong derivative."""
    floats = [leaf.ravel() for leaf in jax.tree.leaves(results) if np.issubdtype(leaf.dtype, np.floating)]
    return sum(own @ np.cos(np.arange(own.size) ** 2) for own in floats) + 0.0


def slopes(function, mu, directions):
    """Along each direction: by differentiation, and by central differences."""
    total = jax.jit(jax.value_and_grad(lambda mu: weighted_total(function(mu))))
    differences = [(total(mu + 1e-7 * own)[0].item() - total(mu - 1e-7 * own)[0].item()) / 2e-7 for own in directions]
    return np.tensordot(directions, total(mu)[1], mu.ndim), differences


WITH_A_SLOPE = [name for name in FUNCTIONS if not name.startswith(("sweep", "contains", "linear_ext", "orders"))]


@pytest.mark.parametrize("name", but_for_release(WITH_A_SLOPE, *SLOW_MOVES))
def test_its_gradient_is_that_of_finite_differences(name, key):
    # Towards other members, so that a step stays in the family.
    mu, *others = measures_for(name, (3, 4)).astype(np.float64)
    with jax.enable_x64(True):
        by_differentiation, by_differences = slopes(partial(CALLS[name][1], key), mu, others - mu)
    assert np.abs(by_differences).min() > 1e-4
    np.testing.assert_allclose(by_differentiation, by_differences, rtol=1e-5, atol=1e-6)


def test_the_options_of_the_indices_have_the_derivatives_of_finite_differences_both_ways(x64):
    def with_options(mu):
        banzhaf = (index(mu, kind="banzhaf") for index in (fm.interaction, fm.bipartition))
        return *banzhaf, fm.entropy(mu, normalized=True)

    check_grads(jax.jit(with_options), (measures_for("mobius", (4,)).astype(np.float64),), 1, eps=1e-7)


def test_that_check_rejects_a_gradient_that_misses_a_term(x64):
    found = slopes(lambda mu: mu * jax.lax.stop_gradient(mu), np.arange(3.0), np.eye(3)[1:])
    assert not np.isclose(*found, rtol=0.1).any()


@pytest.mark.parametrize(
    "name",
    but_for_release(
        [name for name in CALLS if name not in (*WITH_A_SLOPE, "smaa")], "sample", "condition", "sweep order,"
    ),
)
def test_any_other_may_be_called_by_a_function_that_is_differentiated(name, key):
    family, function = CALLS[name]
    # The result is a constant, so the compiler drops the call.
    total = jax.grad(lambda mu: mu.sum() + weighted_total(function(key, mu)))
    assert (np.asarray(jax.jit(total)(np.tile(sizes(family.n) / np.float32(family.n), (COUNT, 1)))) == 1).all()


def test_swept_measures_are_constants_in_forward_mode_too(key):
    mu = measures_for("sweep order")
    assert not np.any(jax.jvp(partial(fm.sweep, key, ALL), (mu,), (mu,))[1])


def test_gradients_inside_shard_map(key):
    mu, mesh = fm.sample(key, ALL, 8), jax.make_mesh((4,), ("a",), (AxisType.Auto,))

    def loss(mu, x):
        return (fm.choquet(fm.zeta(fm.mobius(mu)), x) ** 2).sum()

    mapped = jax.shard_map(
        lambda mu, x: jax.lax.psum(loss(mu, x), "a"), mesh=mesh, in_specs=(P("a"), P()), out_specs=P()
    )
    assert_close(jax.jit(jax.grad(mapped, (0, 1)))(mu, TABLE[0]), jax.grad(loss, (0, 1))(mu, TABLE[0]))
