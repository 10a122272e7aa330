"""What the figures say, read from the figures themselves."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import for_release, run

import fmjax as fm
from fmjax._cli.reports.canvas import fonts_for, labels
from fmjax._cli.reports.figures import plot_ranks, plot_summary
from fmjax._cli.reports.shares import percent
from fmjax._cli.reports.summary import summarise
from fmjax._runtime.subsets import over_subsets

pytestmark = pytest.mark.unoptimised


@pytest.fixture
def drawn(monkeypatch):
    """The figures that have been saved."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))
    return figures


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_never_differs_from_rarely():
    shares = [0, 1e-6, 0.0099, 0.01, 0.5, 0.99, 0.9901, 0.99995, 1]
    assert list(map(percent, shares)) == ["", "<1", "<1", "1", "50", "99", ">99", ">99", "100"]
    assert [percent(share, 1) for share in (0, 0.0004, 0.001, 0.4814, 0.9996)] == ["", "<0.1", "0.1", "48.1", ">99.9"]


def test_the_top_of_a_long_table_with_its_criteria(drawn, tmp_path):
    shares, importance = (
        np.array([[0.999, 0.001], [0.001, 0.6], [0, 0]]),
        np.array([[0.7, 0.3], [0.2, 0.8], [np.nan] * 2]),
    )
    plot_ranks(
        tmp_path / "r.png", list("ABC"), shares, None, "", criteria=["x", "y"], importance=importance, total=2000
    )
    ranks, weights = drawn[0].axes
    assert texts(ranks.texts) == [">99", "<1", "<1", "60"]
    assert (texts(weights.texts), texts(weights.get_xticklabels())) == (["70", "30", "20", "80"], ["x", "y"])
    assert "the top 3 of 2,000 alternatives and the first 2 ranks" in drawn[0].get_supxlabel()


@pytest.mark.parametrize("count", [12, *for_release(40)])
def test_long_names_stay_apart_and_on_the_page(count, drawn, tmp_path):
    names = [f"Northern Regional Logistics and Warehousing Company Limited, depot {i}" for i in range(count)]
    plot_ranks(tmp_path / "r.png", names, np.eye(count), np.tri(count).T, "Depots")
    figure = drawn[0]
    figure.draw_without_rendering()
    ticks = figure.axes[0].get_yticklabels()
    assert [text.split()[-1] for text in texts(ticks)] == list(map(str, range(count)))
    boxes = [tick.get_window_extent() for tick in ticks]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert min(box.x0 for box in boxes) >= 0
    assert texts(figure.axes[0].texts) == ["100"] * count


def test_shortened_names_stay_distinct():
    assert len(set(labels([f"{'a ' * 30}{middle}{' z' * 30}" for middle in "xy"]))) == 2


def test_a_letter_gets_a_font_that_has_it_or_a_warning(tmp_path, capsys):
    # Among the fonts that come with matplotlib, STIX has this script letter and DejaVu Sans does not.
    families, missing = fonts_for("a\U0001d49c")
    assert (len(families), missing) == (2, [])
    plot_ranks(tmp_path / "r.png", ["\U0001d49c", "b"], np.eye(2), None, "")
    assert not capsys.readouterr().err
    plot_ranks(tmp_path / "r.png", ["\U0010fffd", "b"], np.eye(2), None, "")
    assert "no installed font has \U0010fffd" in capsys.readouterr().err


def test_inspect_draws_the_criterias_names(drawn, tmp_path):
    (tmp_path / "mu.csv").write_text("{};0\n{price};0.2\n{size};0.3\n{price,size};1\n")
    run("inspect", tmp_path / "mu.csv", "--plot", tmp_path / "mu.svg")
    assert texts(drawn[0].axes[1].get_yticklabels()) == ["1: price", "2: size"]
    assert texts(drawn[0].axes[2].get_xticklabels()) == ["price", "size"]


@pytest.mark.parametrize("n", [2, 7])
def test_a_batchs_interactions_show_their_spread(n, drawn, tmp_path):
    masses = np.zeros((2, 1 << n))
    masses[:, [1, 3]] = [[0.9, 0.1], [0.5, 0.5]]
    plot_summary(tmp_path / "s.png", summarise([over_subsets(masses, 1)], n, 1e-5), "two")
    panel = drawn[0].axes[2]
    if n == 2:
        np.testing.assert_allclose(panel.collections[0].get_segments()[0][:, 0], [0.1, 0.5])
    else:
        assert {"0.30", "\u00b10.20"} <= set(texts(panel.texts))


@pytest.mark.parametrize(("n", "count"), [(13, 1), (30, 50), *for_release((30, 1), (100, 50))])
def test_many_criteria_fit_a_screen_and_name_their_strongest_pairs(n, count, key, drawn, tmp_path):
    mu = fm.sample(key, fm.KAdditive(n, 2), count, compact=True)
    plot_summary(tmp_path / "p.png", summarise([mu], n, 1e-5), "mu")
    (figure,), strengths = drawn, np.triu(abs(np.asarray(fm.pair_interaction(mu)).mean(axis=0)), 1)
    pairs = next(axes for axes in figure.axes if axes.get_title("left").startswith("Strongest"))
    assert texts(pairs.get_yticklabels())[0] == "{} & {}".format(*np.argwhere(strengths == strengths.max())[0] + 1)
    assert 160 * figure.get_figwidth() < 2600
    assert not any(axes.texts for axes in figure.axes)
