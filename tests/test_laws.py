"""The laws "corners" and "varied", against the brute-force definitions and the manual's recipes."""

import json
from functools import partial
from itertools import combinations

import definitions as d
import jax
import numpy as np
import pytest
from family_table import KERNELS, ROWS, Row, X, Y, importance, over, submodular
from inside import as_accelerator, normal_form, plans_of_a_cpu
from scipy import stats
from support import for_release, moment_gap, rough_jit, run, sizes

import fmjax as fm
from fmjax._families.structure import interchangeable_classes, is_self_dual
from fmjax._sampling import corners

BOUNDED = Row(fm.Monotone(4).where(fm.value_between({0, 1}, 0.3, 0.6)), d.between(lambda v: v[3], 0.3, 0.6), 14)
DUAL_GAMES = Row(
    fm.Plausibility(4).where(fm.importance_between(0, 0.4)),
    d.both(d.dual(d.belief), submodular, d.between(importance(0), 0.4, 1)),
    14,
)
CONVEX = [row for row in ROWS if row.convex] + [BOUNDED, DUAL_GAMES]


def index_weights(n):
    groups = [sum(1 << i for i in group) for size in (1, 2) for group in combinations(range(n), size)]
    return np.array([d.orness(np.eye(1 << n)), *(d.interaction(np.eye(1 << n), group) for group in groups)])


def assert_covers_the_ranges(row, mu, share):
    weights = index_weights(row.family.n)
    ranges = [-sum(d.least(row.definition, row.family.n, sign * own).fun for sign in (1, -1)) for own in weights]
    assert (np.ptp(np.asarray(mu, float) @ weights.T, axis=0) >= share * np.array(ranges) - 1e-5).all()


@over(
    CONVEX,
    *(KERNELS[name] for name in ("order", "sparse", "mixture", "sorted")),
    fm.Plausibility(4, 2),
    fm.PSymmetric([[0, 3], [1, 2, 4]]),
    BOUNDED.family,
)
def test_corners_are_vertices_and_span_every_index(row, key):
    mu = np.unique(fm.sample(key, row.family, 4000, law="corners"), axis=0)
    assert d.violation(row.definition, mu).max() < 2e-6
    assert d.violation(d.monotone, mu).max() == 0
    matrix, constants = d.inequalities(row.definition, row.family.n)
    for corner in mu[:: 1 + len(mu) // 40]:
        assert np.linalg.matrix_rank(matrix[abs(matrix @ corner + constants) < 2e-6]) == len(corner)
    # Votes seldom reach the very end of an interaction whose values are bounded.
    is_bounded = isinstance(row.family, fm.KTolerant | fm.KIntolerant | fm.KInteractive)
    assert_covers_the_ranges(row, mu, 0.8 if is_bounded else 0.95)


# Between them: each kind of corners, each kernel, a dual, and a single member.
NAMES = "Balanced", "KInteractive", "PSymmetric([[0, 3]", "Supermodular", "KAdditive(n=5", "Plaus", "KTolerant(n=4, k=1"
BLENDED = [row for row in CONVEX if str(row.family).startswith(NAMES) or "0.3" in str(row.family)]


@over(BLENDED, fm.Supermodular(4), DUAL_GAMES.family)
def test_varied_measures_are_members_and_cover_most_of_every_range(row, key):
    mu = fm.sample(key, row.family, 8000, law="varied")
    assert d.violation(row.definition, mu).max() < 5e-6
    assert d.violation(d.monotone, mu).max() == 0
    assert_covers_the_ranges(row, mu, 0.8)


def test_general_measures_vary_as_widely_as_promised_and_uniform_ones_do_not(key):
    def spreads(law):
        indices = np.asarray(fm.sample(key, fm.Monotone(8), 20_000, law=law), float) @ index_weights(8).T
        low, high = np.quantile(indices[:, 0], [0.01, 0.99])
        return [
            low < 0.1,
            high > 0.9,
            indices[:, 1:9].std(axis=0).min() >= 0.12,
            indices[:, 9:].std(axis=0).min() >= 0.07,
        ]

    assert all(spreads("varied"))
    assert not any(spreads("uniform"))


def by_the_manual(uniform, corners):
    """Votes on general measures, and their blends, as docs/laws.md words them."""
    random, count, n = np.random.default_rng(0), len(uniform), uniform.shape[1].bit_length() - 1
    holds = np.arange(1 << n) >> np.arange(n)[:, None] & 1

    def vote():
        voters = np.floor(2 / random.random((count, 1)))
        votes = random.random((count, n)) ** 2 * (random.random((count, n)).argsort() < voters)
        own, u = random.random((count, 1)) ** 2 * (voters > n), random.random((count, 1))
        tally = votes @ holds + own * uniform
        return tally > tally[:, -1:] * u**2 / (u**2 + (1 - u) ** 2)

    if not corners:
        return vote()
    shares = random.random((1 + corners, count, 1)) ** 4
    return sum(shares * np.array([uniform, *(vote() for _ in range(corners))])) / sum(shares)


def test_general_measures_follow_the_manuals_recipe(key):
    family, count = fm.Monotone(4), 200_000
    uniform = np.asarray(fm.sample(jax.random.key(1), family, count))
    codes = [
        np.asarray(mu, int) @ (1 << np.arange(16))
        for mu in (fm.sample(key, family, count, law="corners"), by_the_manual(uniform, 0))
    ]
    table = np.array([np.bincount(own, minlength=1 << 16) for own in codes])
    # Dedekind's number, less the two constant functions.
    assert np.count_nonzero(table[0]) == 166
    assert stats.chi2_contingency(table[:, table.sum(axis=0) > 20]).pvalue > 1e-4
    varied = fm.sample(key, family, count, law="varied")
    assert moment_gap(varied, by_the_manual(uniform, 3)) == 0
    assert moment_gap(varied, by_the_manual(uniform, 2)) > 0.02
    assert abs(np.corrcoef(varied[1:, 3], varied[:-1, 3])[0, 1]) < 0.01


def test_a_closed_form_is_blended_by_shares_that_owe_nothing_to_it(key):
    random, count = np.random.default_rng(0), 200_000
    shares = random.random((4, count, 1)) ** 4
    parts = np.array([random.dirichlet(np.ones(3), count), *np.eye(3)[random.integers(3, size=(3, count))]])
    varied = fm.sample(key, fm.Additive(3), count, law="varied")
    assert moment_gap(np.asarray(varied)[:, [1, 2, 4]], sum(shares * parts) / sum(shares)) == 0


def test_each_size_of_game_is_as_likely_and_so_is_each_game_of_a_size(key):
    m = np.asarray(fm.sample(key, fm.Belief(5), 50_000, law="corners", compact=True).coefficients)
    assert set(m.ravel()) == {0, 1}
    of_size = np.bincount(sizes(5))[1:]
    assert stats.chisquare(m.sum(axis=0), np.repeat(10_000 / of_size, of_size)).pvalue > 1e-4
    games, counts = np.unique(fm.sample(key, fm.KAdditive(4, 2), 36_000, law="corners"), axis=0, return_counts=True)
    assert len(games) == 16
    assert stats.chisquare(counts, np.where(games.sum(axis=1) == 8, 3000, 2000)).pvalue > 1e-4


def gaps_from_symmetry(family, key):
    """Under a swap of the last two criteria, and under the dual."""
    mu = np.asarray(fm.sample(key, family, 200_000, law="varied"))
    swapped = mu.reshape(len(mu), 2, 2, -1).swapaxes(1, 2).reshape(mu.shape)
    return [moment_gap(mu[:100_000], image[100_000:]) for image in (swapped, 1 - mu[:, ::-1])]


@pytest.mark.parametrize("base", [fm.KAdditive(4, 2), *for_release(fm.Monotone(4))], ids=str)
def test_interchangeable_criteria_and_duals_are_treated_alike(base, key):
    assert gaps_from_symmetry(base.where(fm.more_important(0, 1)), key) == [0, 0]


def test_a_criterion_that_is_tied_away_favours_no_side(key):
    mu = np.asarray(fm.sample(key, fm.Monotone(4).where(fm.importance_between(0, high=0)), 40_000, law="corners"))
    assert moment_gap(mu[:20_000], 1 - mu[20_000:, ::-1]) == 0


def test_the_list_of_corners_alone_would_not_treat_them_alike(key, monkeypatch, own_plans):
    monkeypatch.setattr(corners, "interchangeable_classes", lambda form: np.arange(form.n))
    monkeypatch.setattr(corners, "is_self_dual", lambda form: False)
    assert min(gaps_from_symmetry(fm.KAdditive(4, 2).where(fm.more_important(1, 0)), key)) > 0


@pytest.mark.parametrize("base", [fm.Monotone(4), fm.KAdditive(4, 2), fm.KAdditive(4, 3)], ids=str)
@pytest.mark.parametrize(
    ("statements", "classes", "self_dual"),
    [
        ([], [0, 0, 0, 0], True),
        ([fm.orness_between(0.45, 0.55)], [0, 0, 0, 0], True),
        ([fm.orness_between(0.45, 0.6)], [0, 0, 0, 0], False),
        ([fm.more_important(0, 1), fm.more_important(0, 3)], [0, 1, 2, 1], True),
        ([fm.importance_between(i, 0.3, 0.3) for i in (1, 2)], [0, 1, 1, 0], True),
        ([fm.interaction_between(0, 2, 0.1)], [0, 1, 0, 1], False),
        ([fm.value_between({1, 2, 3}, 0.5)], [0, 1, 1, 1], False),
        ([fm.prefer([1, 1, 0, 0.3], [0, 0, 1, 0.3])], [0, 0, 2, 3], False),
        ([fm.prefer(X, Y)], [0, 1, 2, 3], False),
    ],
)
def test_symmetries_are_found_from_the_statements(base, statements, classes, self_dual):
    form = normal_form(base.where(*statements))
    assert (interchangeable_classes(form).tolist(), is_self_dual(form)) == (classes, self_dual)


def test_symmetries_of_parts():
    assert interchangeable_classes(normal_form(fm.PSymmetric([[0, 2], [1]]) & fm.Supermodular(3))).tolist() == [0, 1, 0]
    assert not is_self_dual(normal_form(fm.Superadditive(4)))
    assert is_self_dual(normal_form(fm.Superadditive(4) & fm.Superadditive(4).dual()))


@pytest.mark.parametrize("name", ["order", *for_release("mixture", "rejection", "clipped order")])
def test_a_row_depends_on_the_key_and_its_place_alone(name, key):
    family = KERNELS[name]
    mu = np.asarray(fm.sample(key, family, 3000, law="varied"))
    np.testing.assert_array_equal(np.concatenate([*fm.stream(key, family, 3000, chunk_size=701, law="varied")]), mu)
    mapped = jax.jit(jax.vmap(lambda key: fm.sample(key, family, 21, law="varied")))(jax.numpy.stack([key, key]))
    np.testing.assert_array_equal(mapped, [mu[:21]] * 2)


@pytest.mark.release
def test_an_accelerators_branches_and_float64(key):
    family = fm.KAdditive(4, 2).where(fm.more_important(0, 1))
    for own in (family, fm.Balanced(4)):
        with as_accelerator(True), plans_of_a_cpu():
            elsewhere = rough_jit(partial(fm.sample, family=own, shape=500, law="varied"))(key)
        np.testing.assert_allclose(elsewhere, fm.sample(key, own, 500, law="varied"), atol=3e-6)
    with jax.enable_x64(True):
        family.check(fm.sample(key, family, 500, law="varied"), atol=1e-12)


def test_compact_and_large_families(key):
    family = fm.KAdditive(4, 2).where(fm.more_important(0, 1))
    compact = fm.sample(key, family, 100, law="varied", compact=True)
    np.testing.assert_allclose(compact.dense(), fm.sample(key, family, 100, law="varied"), atol=1e-6)
    wide = fm.KAdditive(100, 2)
    mu = fm.sample(key, wide, 500, law="varied", compact=True)
    wide.check(mu)
    assert fm.shapley(mu).max() > 0.9


def test_a_dataset_records_its_law_and_resumes_under_no_other(key, tmp_path):
    dataset = fm.write_dataset(tmp_path / "a", key, fm.Belief(5), 50, law="corners", compact=True)
    assert fm.open_dataset(tmp_path / "a").manifest["method"] == "corners"
    drawn = fm.sample(key, fm.Belief(5), 50, law="corners", compact=True)
    np.testing.assert_array_equal(dataset[:].coefficients, drawn.coefficients)
    with pytest.raises(FileExistsError, match="method was corners and is now uniform"):
        fm.write_dataset(tmp_path / "a", key, fm.Belief(5), 50, compact=True)


def test_the_sample_command(key, tmp_path):
    result = run(
        "sample", "monotone", "-n", 4, "--count", 9, "--seed", 0, "--method", "varied", "-o", tmp_path / "a.npy"
    )
    assert "not uniform, varied" in result.stderr
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), fm.sample(key, fm.Monotone(4), 9, law="varied"))
    for flag in (["--certified"], ["--steps", 3]):
        assert flag[0] in run("sample", "monotone", "-n", 4, "--method", "corners", *flag, status=2).stderr


def test_rank_says_when_the_leader_owes_its_share_to_the_uniform_law(key, tmp_path):
    def ranked(table, *flags):
        rows = [f"P{a},{','.join(map(str, row))}" for a, row in enumerate(table)]
        (tmp_path / "t.csv").write_text("\n".join(["name,a,b,c,d", *rows]))
        return run("rank", tmp_path / "t.csv", "--seed", 0, "--count", 4096, *flags).stdout

    table = np.vstack([np.full(4, 0.6), 0.05 + 0.9 * np.eye(4)])
    uniform, varied = (
        fm.smaa(fm.sample(key, fm.Monotone(4), 4096, law=law), table)[0][0, 0] for law in ("uniform", "varied")
    )
    assert f"P0 owes much of its {100 * uniform:.0f}% " in (text := ranked(table))
    assert f"under --method varied it has {100 * varied:.0f}%.\n" in text
    report = json.loads(ranked(table, "--method", "varied", "--json"))
    assert (report["law"], report["leader"]) == ("varied", None)
    assert report["rank_acceptability"][0][0] == pytest.approx(float(varied), abs=1e-6)
    table[0] = 0.96
    assert "owes" not in ranked(table)


def test_mistakes_are_named(key):
    with pytest.raises(ValueError, match="law must be .*corners"):
        fm.sample(key, fm.Monotone(3), law="extreme")
    with pytest.raises(ValueError, match="'varied' needs a convex family"):
        fm.stream(key, fm.KMaxitive(4, 2), 5, law="varied")
