"""Defaults give no wrong result and lose no data, also where nothing can be raised."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, run

import fmjax as fm
from fmjax import strategies

pytestmark = pytest.mark.unoptimised
NU = np.array([0, 0.25, 0.25, 0.5, 0.5, 0.75, 0.75, 1], np.float32)
KEY = np.zeros(2, np.uint32)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


# A function of one argument, a value that it takes, and one that it refuses.
REFUSALS = {
    "additive": (fm.additive, [1.0, 2], [-1.0, 2]),
    "to_compact": (lambda mu: fm.to_compact(mu, 1).coefficients, NU, NU**2),
    "lower_evenly": (lambda eta: strategies.lower_evenly(NU, eta), 0.1, 0.3),
    "lower_by_size": (lambda etas: strategies.lower_by_size(NU, etas), [0.05, 0.1], [0.1, 0.05]),
    "lower_within": (lambda i: strategies.lower_within(NU, 3, i, 0.1), 0, 2),
    "lower_within, subset": (lambda subset: strategies.lower_within(NU, subset, 0, 0.1), 3, 7),
    "lower_by_absent": (lambda etas: strategies.lower_by_absent(NU, etas), [0.01] * 3, [0.2] * 3),
    "shift, step": (lambda step: strategies.shift_k_additive(NU, 2, 3, step), 0.1, -0.4),
    "shift, subset": (lambda subset: strategies.shift_k_nonmodular(NU, 1, subset, 0.01), 1, 3),
    "make_k_maxitive": (lambda mu: strategies.make_k_maxitive(mu, 1), NU, NU * (NU > 0.5)),
    "make_k_interactive": (lambda mu: strategies.make_k_interactive(mu, 1, 0.5), NU, NU * (NU > 0.5)),
    "adjust": (lambda subset: fm.adjust(KEY, fm.Monotone(3), NU, subset), 3, 8),
    "walk": (lambda direction: fm.walk(KEY, fm.Monotone(3), NU, 3, direction), -1, 0),
    "swap": (lambda subset: fm.orders.swap(KEY, np.arange(8), subset), 3, 9),
    "to_measure": (lambda order: fm.orders.to_measure(KEY, order), [0, 1, 2, 3], [0, 1, 2, 99]),
    "project": (lambda values: fm.project(fm.Monotone(3), values), NU, NU * np.nan),
    "smaa": (lambda mu: fm.smaa(mu, np.eye(3)).rank_acceptability, NU, NU * np.nan),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_what_a_plain_call_refuses_is_nan_under_jit_and_spoils_no_neighbour(name):
    function, good, bad = REFUSALS[name]
    with pytest.raises(ValueError, match=r"\w"):
        function(bad)
    sound, spoiled = jax.jit(jax.vmap(function))(np.array([good, bad]))
    np.testing.assert_allclose(sound, function(good), atol=1e-6)
    assert (spoiled == -1).all() if name == "swap" else np.isnan(spoiled).all()


def test_a_number_that_never_varied_meets_no_tolerance():
    key = jax.random.key(1)

    def with_a_rare_loss(mu):
        return jnp.array([mu[1], 1e6 * (mu[1] > 0.97)])

    mean, error, count = found = fm.estimate(key, fm.Additive(4), with_a_rare_loss, 2000, atol=0.01)
    assert (mean[1], error[1], count, found.converged) == (0, np.inf, 2000, False)
    found = fm.estimate(key, fm.Additive(4), with_a_rare_loss, 10**6, atol=0.01)
    assert (found.count, found.converged) == (10**6, False)
    assert abs(found.mean[1] - 27) < 3 * found.standard_error[1]


def test_events_and_the_constants_of_linear_functions_do(key):
    def function(mu):
        scores = fm.choquet(mu, np.array([[0.5] * 4, [0.1, 0.2, 0.3, 0.4]]))
        events = mu[1] > 2, jnp.where(mu[1] > 2, 1.0, 0.0), jax.nn.one_hot(scores.argmax(), 2)
        return mu, fm.mobius(mu), fm.pair_interaction(mu), fm.entropy(mu), scores, events

    found = fm.estimate(key, fm.Additive(4), function, 10**6, atol=0.01)
    assert (found.count, found.converged) == (1024, True)


@pytest.mark.parametrize(
    "function",
    [
        lambda mu: 1e6 + 1e9 * mu[1] ** 500,
        lambda mu: jnp.where(mu[1] > 2, 1e6, 0),
        lambda mu: jnp.maximum(mu[1], 2),
        lambda mu: jnp.array([5.0, 9])[(mu[1] > 2).astype(int)],
        lambda mu: jax.lax.cond(mu[1] > 2, lambda: 9.0, lambda: 5.0),
        lambda mu: jax.lax.while_loop(lambda i: i < mu[1] - 2, lambda i: i + 9, 0.0),
        lambda mu: jax.lax.fori_loop(0, 2, lambda _, own: (mu[1], jnp.floor(own[0])), (0.0, 0.0))[1],
    ],
)
def test_every_way_to_hide_a_jump_gives_an_infinite_error(function):
    assert fm.estimate(jax.random.key(1), fm.Additive(4), function, 100).standard_error == np.inf


def test_refused_input_has_no_gradient_and_a_bare_derivative_still_raises():
    assert np.isnan(jax.jit(jax.grad(lambda weights: fm.additive(weights)[1]))(np.float32([-0.01, 2]))).all()
    with pytest.raises(ValueError, match="not 1-additive"):
        jax.jvp(lambda mu: fm.to_compact(mu, 1).coefficients, (NU**2,), (NU,))


def test_an_open_dataset_never_gives_other_rows(key, monkeypatch):
    dataset = fm.write_dataset("run", key, fm.Additive(2), 8)
    rows = dataset[:]
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    fm.write_dataset("run", jax.random.key(1), fm.Additive(2), 8)
    assert (dataset[:] == rows).all()
    shutil.rmtree("../run")
    shutil.move("run", "../run")
    with pytest.raises(ValueError, match="written anew"):
        dataset[0]


def test_save_leaves_a_good_file_alone():
    fm.save("mu.npy", NU)
    for mu, options, cause in ((NU[::-1], {}, "not a fuzzy measure"), (NU, {"representation": "mobius"}, "record")):
        with pytest.raises(ValueError, match=cause):
            fm.save("mu.npy", mu, **options)
    assert (fm.load("mu.npy") == NU).all()


@pytest.mark.parametrize("command", [("inspect", "mu.npy"), ("rank", ROOT / "examples" / "cars.csv"), ("bench",)])
def test_a_plot_replaces_a_file_only_with_force(command):
    fm.save("mu.npy", NU)
    Path("old.svg").write_text("mine")
    assert "--force" in run(*command, "--plot", "old.svg", status=1).stderr
    assert Path("old.svg").read_text() == "mine"
    if command[0] == "inspect":
        run(*command, "--plot", "old.svg", "--force")
        assert "<svg" in Path("old.svg").read_text()


def test_a_map_that_depends_on_the_machine_is_no_default():
    family = fm.Additive(13).where(fm.more_important(0, 1))
    with pytest.raises(ValueError, match="kind='logits'.*kind='gauge'"):
        fm.from_unconstrained(family, np.zeros(12), compact=True)


def test_the_listed_limits_of_the_k_order_families_are_where_sampling_ends(key):
    listed = {own["name"]: own["largest_n"] for own in json.loads(run("families", "--json").stdout)["families"]}
    for name, kind in {"k-additive": fm.KAdditive, "k-nonadditive": fm.KNonadditive}.items():
        assert listed[name] == 11
        with pytest.raises(ValueError, match="The limit is 12,000 inequalities"):
            fm.sample(key, kind(12, 3))


def test_no_jax_context_is_made_by_a_first_use():
    """JAX forbids that while another thread runs."""
    program = "import jax, fmjax; jax.make_user_context = None; [getattr(fmjax, name) for name in fmjax.__all__];"
    program += "fmjax.sample(jax.random.key(0), fmjax.Additive(2), 4)"
    subprocess.run([sys.executable, "-c", program], check=True)
