"""Several devices, and accelerators. An accelerator's programs are lowered and read."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from family_table import KERNELS
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from support import for_release, usually

import fmjax as fm

FAMILIES = [KERNELS[name] for name in ("order", "sparse", "billiard", "maxitive")]
COLLECTIVES = "all-reduce|all-gather|all-to-all|collective-permute|collective-broadcast|reduce-scatter"


def sharding_of(spec, kind=AxisType.Auto):
    return NamedSharding(jax.make_mesh((2, 2), ("a", "b"), (kind, kind)), spec)


@pytest.mark.parametrize("family", usually(FAMILIES, FAMILIES[0]), ids=str)
def test_a_sharded_batch_has_the_same_values_and_no_communication(family, key):
    sharding = sharding_of(P(("a", "b")))
    program = jax.jit(lambda key: fm.sample(key, family, 200, sharding=sharding)).lower(key).compile()
    mu = program(key)
    assert [shard.data.shape for shard in mu.addressable_shards] == [(50, 16)] * 4
    assert not re.search(COLLECTIVES, program.as_text())
    assert re.search(COLLECTIVES, jax.jit(lambda mu: mu.sum(axis=0)).lower(mu).compile().as_text())
    np.testing.assert_array_equal(mu, fm.sample(key, family, 200))


@pytest.mark.parametrize(
    ("spec", "kind"),
    [(P("a", "b"), AxisType.Explicit), (P(None, "b", None), AxisType.Auto), (P(), AxisType.Auto)],
    ids=str,
)
def test_any_layout_of_the_batch_axes(spec, kind, key):
    mu = fm.sample(key, fm.Monotone(3), (4, 6), sharding=sharding_of(spec, kind))
    assert mu.sharding.is_equivalent_to(sharding_of(spec, kind), 3)
    np.testing.assert_array_equal(mu, fm.sample(key, fm.Monotone(3), (4, 6)))


def test_sampling_under_a_mesh_context_and_on_one_device(key):
    family, sharding = fm.Monotone(3), sharding_of(P("a"), AxisType.Explicit)
    with jax.set_mesh(sharding.mesh):
        inside = (fm.sample(jax.random.key(0), family, 8, sharding=sharding), fm.sample(jax.random.key(0), family, 8))
    device = jax.devices()[2]
    elsewhere = fm.sample(key, family, 8, sharding=device), fm.sample(jax.device_put(key, device), family, 8)
    assert [mu.devices() for mu in elsewhere] == [{device}] * 2
    np.testing.assert_array_equal([*inside, *elsewhere], [fm.sample(key, family, 8)] * 4)


@pytest.mark.release
@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto], ids=str)
def test_a_sharded_batch_is_analysed_where_it_lies(kind, key):
    family, x, layout = fm.Monotone(4), np.eye(4), sharding_of(P(None, "a"), kind)
    # Each device's share is longer than one chunk.
    sharded = fm.sample(key, family, (3, 12_000), sharding=layout)
    plain = np.asarray(sharded)
    for use in (
        fm.shapley,
        fm.mobius,
        fm.entropy,
        lambda mu: fm.choquet(mu[:, :, None], x),
        lambda mu: fm.sugeno(plain, mu[0, :, :4]),
    ):
        result = use(sharded)
        assert result.sharding.is_equivalent_to(layout, result.ndim)
        np.testing.assert_allclose(result, use(plain), atol=1e-6)
    if kind == AxisType.Explicit:
        assert not re.search(COLLECTIVES, jax.jit(fm.mobius).lower(sharded).compile().as_text())
    for use in (
        jax.jit(family.contains),
        fm.linear_extension,
        lambda mu: fm.smaa(mu, x)[0],
        partial(fm.sweep, key, family),
    ):
        np.testing.assert_allclose(use(sharded), use(plain), atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "spec", "message"), [(7, P("a"), "does not divide 7"), (8, P(None, "a"), "only the 1 batch axes")]
)
def test_a_sharding_that_does_not_fit(shape, spec, message, key):
    with pytest.raises(ValueError, match=message):
        fm.sample(key, fm.Monotone(3), shape, sharding=sharding_of(spec))


def everything(key):
    """By name, functions of a batch of measures on 4 criteria."""
    x = np.ones((5, 4), np.float32)
    yield from ((f"sample {family}", lambda mu, f=family: fm.sample(key, f, len(mu))) for family in KERNELS.values())
    yield "sample_certified", lambda mu: fm.sample_certified(key, fm.Monotone(4), len(mu))
    for family in FAMILIES:
        yield f"sweep {family}", partial(fm.sweep, key, family)
        yield (
            f"moves {family}",
            lambda mu, f=family: (
                fm.walk(key, f, mu),
                fm.adjust(key, f, mu),
                fm.allowable_range(f, mu),
                f.contains(mu),
            ),
        )
    yield (
        "condition",
        lambda mu: jax.vmap(lambda x: fm.condition(key, fm.Monotone(4), 8, fm.score_between(x, 0.4)))(mu[:2, :4]),
    )
    yield "from_additive", lambda mu: fm.from_additive(key, fm.Belief(4), len(mu), steps=3)
    yield "orders", lambda mu: fm.orders.swap(key, fm.orders.reinsert(key, fm.linear_extension(mu)))
    names = "mobius zeta dual nonadditivity nonmodularity shapley banzhaf interaction"
    names += " pair_interaction bipartition orness entropy variance veto favor"
    yield "indices", lambda mu: [getattr(fm, name)(mu) for name in names.split()]
    yield "integrals", lambda mu: [integral(mu[:, None], x) for integral in (fm.choquet, fm.sugeno, fm.sipos)]
    yield (
        "learning",
        lambda mu: (fm.from_unconstrained(fm.Monotone(4), mu[:, :14]), fm.lambda_measure(mu[:, :4]), fm.smaa(mu, x)),
    )


def lowered(function, platform, count=100_000):
    return jax.export.export(jax.jit(function), platforms=[platform])(
        jax.ShapeDtypeStruct((count, 16), np.float32)
    ).mlir_module()


NAMES = list(dict(everything(None)))


@pytest.mark.parametrize("platform", ["cuda", *for_release("tpu")])
@pytest.mark.parametrize(
    "name", usually(NAMES, *(name for name in NAMES if not re.match("sweep [SK]|moves [SK]", name)))
)
def test_programs_lower_for_an_accelerator(name, platform, key):
    text = lowered(dict(everything(key))[name], platform)
    assert "callback" not in text
    assert "f64" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)


def test_those_checks_can_fail(x64):
    assert "f64" in lowered(lambda mu: fm.mobius(mu.astype(np.float64)), "cuda")
    assert "callback" in jax.jit(partial(fm.project, fm.Monotone(2))).lower(np.zeros(4)).as_text()


def test_an_accelerator_gets_the_whole_batch_and_a_cpu_gets_blocks(key):
    def draw_all(mu):
        return fm.sample(key, fm.Monotone(4), len(mu))

    assert "tensor<6x100000xf32>" in lowered(draw_all, "cuda")
    assert "dynamic_update_slice" not in lowered(draw_all, "cuda")
    assert "tensor<6x1024xf32>" in lowered(draw_all, "cpu")
