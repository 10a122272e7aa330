"""However duals, intersections and statements are nested, a family is what its definition says."""

from itertools import product

import definitions as d
import numpy as np
import pytest
from family_table import importance, lead, submodular
from support import for_release, moment_gap

import fmjax as fm

pytestmark = pytest.mark.unoptimised

X, Y = [9, 4, 6], [3, 8, 5]
# One that is planned on the values, and two on the weights of games. With each, the k of its members.
BASES = {
    "monotone": (fm.Monotone(3), d.monotone, 3),
    "2-additive": (fm.KAdditive(3, 2), d.vanishing(d.moebius, 2), 2),
    "belief": (fm.Belief(3), d.belief, 3),
}
# What each does to a family, and to its definition. All the statements mean something else of the dual.
STEPS = {
    "dual": (lambda family: family.dual(), d.dual),
    "band": (
        lambda family: family.where(fm.orness_between(0.1, 0.45)),
        lambda definition: d.both(definition, d.between(d.orness, 0.1, 0.45)),
    ),
    "equality": (
        lambda family: family.where(fm.value_between([0], 0.3, 0.3)),
        lambda definition: d.both(definition, d.between(lambda v: v[1], 0.3, 0.3)),
    ),
    "submodular": (lambda family: family & fm.Submodular(3), lambda definition: d.both(definition, submodular)),
    "stated-dual": (
        lambda family: fm.Monotone(3).where(fm.prefer(X, Y, 0.5)).dual() & family,
        lambda definition: d.both(definition, d.dual(d.between(lead(X, Y), 0.5, 99))),
    ),
}


def nested_family(base, steps):
    family = BASES[base][0]
    for step in steps:
        family = STEPS[step][0](family)
    return family


def nested_definition(base, steps):
    definition = BASES[base][1]
    for step in steps:
        definition = STEPS[step][1](definition)
    return definition


def as_compact(mu, k):
    subsets = [1, 2, 4, 3, 5, 6, 7] if k == 3 else [1, 2, 4, 3, 5, 6]
    return fm.Compact(np.transpose([d.moebius(mu.T, subset) for subset in subsets]), 3, k)


@pytest.mark.release
def test_a_statement_under_a_dual_survives_an_intersection(key):
    family = fm.Monotone(4).where(fm.orness_between(0, 0.3)).dual() & fm.Submodular(4)
    definition = d.both(submodular, d.between(d.orness, 0.7, 1))
    free = np.asarray(fm.sample(key, fm.Submodular(4), 20_000), np.float64)
    missed = d.violation(definition, free)
    meets, clear = missed < 2e-6, (missed < 2e-6) | (missed > 2e-4)
    assert 0.05 < meets.mean() < 0.95
    np.testing.assert_array_equal(np.asarray(family.contains(free))[clear], meets[clear])
    mu = fm.sample(key, family, 5000)
    assert d.violation(definition, mu).max() < 1e-5
    assert moment_gap(mu, free[meets]) == 0


@pytest.mark.parametrize("depth", [2, *for_release(3)])
@pytest.mark.parametrize("base", BASES)
def test_members_and_dimension_after_any_steps(base, depth):
    random, k = np.random.default_rng(0), BASES[base][2]
    for steps in [*product(STEPS, repeat=depth), *((step, "dual", last) for step, last in product(STEPS, repeat=2))]:
        definition = nested_definition(base, steps)
        if not d.least(definition, 3, np.zeros(8)).success:
            with pytest.raises(ValueError, match=r"No measure in|is empty"):
                nested_family(base, steps)
            continue
        family, (centre, axes) = nested_family(base, steps), d.hull(definition, 3)
        assert family.dimension == len(axes), steps
        # Points at all distances: first within the family's plane, and then off it.
        distances = np.geomspace(1e-7, 1, 300)[:, None]
        within = centre + distances * random.normal(size=(300, len(axes))) @ axes
        mu = np.vstack([within, centre + distances * np.pad(random.normal(size=(300, 6)), ((0, 0), (1, 1)))])
        missed = d.violation(definition, mu)
        meets, clear = missed < 1e-9, (missed < 1e-9) | (missed > 1e-3)
        assert 0 < meets[clear].sum() < clear.sum(), steps
        np.testing.assert_array_equal(np.asarray(family.contains(mu))[clear], meets[clear], str(steps))
        of_compact = np.asarray(family.contains(as_compact(within, k)))
        np.testing.assert_array_equal(of_compact[clear[:300]], meets[:300][clear[:300]], str(steps))


@pytest.mark.parametrize(
    "recipe",
    [
        "monotone band dual equality dual stated-dual",
        *for_release(
            "monotone equality dual submodular dual band",
            "2-additive band dual submodular stated-dual",
            "2-additive stated-dual dual equality dual band",
        ),
        "belief band dual stated-dual equality",
    ],
)
def test_draws_are_those_of_rejection_from_the_definition(recipe, key):
    base, *steps = recipe.split()
    definition = nested_definition(base, steps)
    mu = fm.sample(key, nested_family(base, steps), 5000)
    assert d.violation(definition, mu).max() < 1e-5
    assert moment_gap(mu, d.rejection_sample(definition, 3, 3000)) == 0


@pytest.mark.parametrize("base", [*for_release("monotone"), "2-additive"])
def test_a_ranking_that_straddles_a_dual(base, key):
    """Such draws are relabelled, and the ranking is put together from both sides of the dual."""
    family = nested_family(base, ["band"]).where(fm.more_important(2, 0)).dual().where(fm.more_important(0, 1))
    ranked = d.both(
        nested_definition(base, ["band", "dual"]), lambda v: np.diff([importance(i)(v) for i in (1, 0, 2)], axis=0)
    )
    mu = fm.sample(key, family, 5000)
    assert d.violation(ranked, mu).max() < 1e-5
    assert moment_gap(mu, d.rejection_sample(ranked, 3, 3000)) == 0
