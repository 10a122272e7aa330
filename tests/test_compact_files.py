"""Compact measures in every format, from Python and from the command."""

import json
import pickle
import shutil
from itertools import combinations
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
from support import CAPACITY, DATA, run

import fmjax as fm

SUFFIXES = ["npy", "npz", "csv", "json", "parquet"]
KAPPALAB = DATA / "files" / "kappalab_mobius_2additive.csv"
# The coefficients in kappalab's file, and those of a belief measure.
PAIRS = np.array([[0.2, 0.25, 0.15, 0.1, 0.1, -0.05, 0.15, 0.05, 0, 0.05], [0.125] * 4 + [0.0625] * 4 + [0.125] * 2])


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sets(n, k):
    return [set(members) for size in range(1, k + 1) for members in combinations(range(n), size)]


def values(coefficients, n, k):
    inside = [[all(a >> i & 1 for i in members) for a in range(1 << n)] for members in sets(n, k)]
    return coefficients @ np.array(inside, float)


def beliefs(n, k, shape=()):
    return np.random.default_rng(0).dirichlet(np.ones(len(sets(n, k))), shape)


def assert_holds(mu, coefficients, n, k):
    assert (mu.n, mu.k) == (n, k)
    np.testing.assert_array_equal(mu.coefficients, coefficients, strict=bool(coefficients.size))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(), (1,), (5,), (0,), (2, 3)], ids=str)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_round_trip_is_exact(suffix, shape, dtype):
    # Four coefficients, or fifteen, are as many numbers as a dense measure could have.
    for n, k in ((2, 1), (4, 1), (5, 2), (4, 3), (3, 3)):
        coefficients = beliefs(n, k, shape).astype(dtype)
        if suffix == "csv" and len(shape) > 1:
            with pytest.raises(ValueError, match="one batch axis"):
                fm.save("mu.csv", fm.Compact(coefficients, n, k))
            continue
        fm.save(f"mu.{suffix}", fm.Compact(coefficients, n, k))
        assert_holds(fm.load(f"mu.{suffix}", compact=True), coefficients, n, k)
        np.testing.assert_allclose(fm.load(f"mu.{suffix}"), values(coefficients, n, k), atol=4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("n", "k"), [(70, 2), (24, 3)])
def test_many_criteria_are_never_expanded(n, k, suffix):
    fm.save(f"mu.{suffix}", fm.Compact(beliefs(n, k, 2), n, k))
    assert_holds(fm.load(f"mu.{suffix}", compact=True), beliefs(n, k, 2), n, k)
    with pytest.raises((ValueError, MemoryError), match="compact=True"):
        fm.load(f"mu.{suffix}")


@pytest.mark.parametrize("k", [1, 2, 3])
def test_a_dense_file_opens_at_its_lowest_order(k):
    np.save("mu.npy", values(beliefs(4, k, 3), 4, k))
    mu = fm.load("mu.npy", compact=True)
    assert mu.k == k
    np.testing.assert_allclose(mu.coefficients, beliefs(4, k, 3), atol=1e-14)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("k", [2, 3])
def test_coefficients_of_no_fuzzy_measure_are_neither_saved_nor_loaded(k, suffix):
    rows = beliefs(4, k, 2)
    rows[1, :2] += -0.5, 0.5
    with pytest.raises(ValueError, match="was not written: in measure 2.*monoton"):
        fm.save(f"mu.{suffix}", fm.Compact(rows, 4, k))
    with mock.patch(f"{fm.save.__module__}.first_fault", return_value=None):
        fm.save(f"mu.{suffix}", fm.Compact(rows, 4, k))
    with pytest.raises(ValueError, match="in measure 2.*monoton"):
        fm.load(f"mu.{suffix}", compact=True)
    with pytest.raises(ValueError, match="Moebius coefficients"):
        fm.load(f"mu.{suffix}", representation="measure")


@pytest.mark.parametrize(
    ("edit", "message"),
    [({"n": 5}, "15"), ({"k": 0}, "k must"), ({"n": "four"}, "n must"), ({"version": 3}, "Upgrade")],
)
def test_a_json_file_whose_sizes_are_wrong(edit, message):
    Path("mu.json").write_text(json.dumps(json.loads((DATA / "version2" / "compact.json").read_text()) | edit))
    with pytest.raises(ValueError, match=f"mu.json: .*{message}"):
        fm.load("mu.json")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_version_2_stay_readable(suffix):
    path = DATA / "version2" / f"compact.{suffix}"
    assert_holds(fm.load(path, compact=True), PAIRS, 4, 2)
    np.testing.assert_allclose(fm.load(path), values(PAIRS, 4, 2), atol=1e-15)


def test_the_other_stored_files_stay_readable():
    folder = DATA / "version2"
    assert_holds(fm.load(folder / "compact_one.csv", compact=True), PAIRS[0], 4, 2)
    np.testing.assert_array_equal(fm.load(folder / "batch.parquet"), [CAPACITY, np.square(CAPACITY)])
    dataset = fm.open_dataset(folder / "dataset")
    assert dataset.family == fm.Belief(4, 2)
    assert_holds(dataset[:], np.load(folder / "dataset_rows.npy"), 4, 2)


def test_a_stored_dataset_keeps_its_law_and_its_statement_of_several_rows():
    dataset = fm.open_dataset(DATA / "varied" / "dataset")
    family = fm.SelfDual(3).where(fm.prefer([[1, 0, 0.5], [0.5, 1, 0]], [[0, 1, 0.5], [0.5, 0, 1]]))
    assert (dataset.manifest["method"], dataset.family) == ("varied", family)
    np.testing.assert_array_equal(dataset, np.load(DATA / "varied" / "dataset_rows.npy"))


def test_other_programs_find_the_coefficients_where_the_docs_say():
    for suffix in SUFFIXES:
        fm.save(f"mu.{suffix}", fm.Compact(PAIRS, 4, 2))
    document = json.loads(Path("mu.json").read_text())
    with np.load("mu.npz") as archive:
        assert (archive["n"], archive["k"], document["n"], document["k"], document["version"]) == (4, 2, 4, 2, 2)
        found = [archive["coefficients"], document["coefficients"], np.load("mu.npy")["mobius n=4 k=2"]]
    np.testing.assert_array_equal([*found, np.loadtxt("mu.csv", delimiter=",", skiprows=1)], [PAIRS] * 4)
    assert Path("mu.csv").read_text().startswith('"m{1}","m{2}","m{3}","m{4}","m{1,2}","m{1,3}"')


def test_a_compact_stream_and_dataset_hold_the_rows_of_sample(key):
    family = fm.Belief(30, 2)
    expected = np.asarray(fm.sample(key, family, 50, compact=True).coefficients)
    dataset = fm.write_dataset("run", key, family, 50, shard_size=20, compact=True)
    assert (dataset.shape, dataset.manifest["format_version"], dataset.manifest["k"]) == ((50, 465), 2, 2)
    for chunks in (fm.stream(key, family, 50, chunk_size=20, compact=True), dataset.chunks()):
        for start, chunk in zip(range(0, 50, 20), chunks, strict=True):
            assert_holds(chunk, expected[start : start + 20], 30, 2)
    for index in (7, -1, slice(15, 45), [49, 3, 3], expected[:, 0] > 0.002):
        assert_holds(dataset[index], expected[index], 30, 2)
    assert_holds(fm.load("run", compact=True), expected, 30, 2)
    Path("run/shard-000001.npy").unlink()
    assert_holds(fm.write_dataset("run", key, family, 50, shard_size=20, compact=True)[:], expected, 30, 2)


@pytest.mark.parametrize("version", ["version1", "version2"])
def test_an_open_dataset_can_be_sent_to_a_loaders_worker(version):
    dataset = fm.open_dataset(DATA / version / "dataset")
    family, copy = dataset.family, pickle.loads(pickle.dumps(dataset))
    assert copy.family == family
    rows = copy[[9, 0]]
    np.testing.assert_array_equal(
        getattr(rows, "coefficients", rows), np.load(DATA / version / "dataset_rows.npy")[[9, 0]]
    )


def test_a_compact_dataset_is_not_taken_for_a_dense_one(key):
    fm.write_dataset("run", key, fm.Additive(4), 5, compact=True)
    with pytest.raises(FileExistsError, match="format_version was 2 and is now 1"):
        fm.write_dataset("run", key, fm.Additive(4), 5)
    # A shard that strays from its folder still says what it holds.
    shutil.copy("run/shard-000000.npy", "shard.npy")
    np.testing.assert_array_equal(fm.load("shard.npy"), fm.load("run"))
    assert fm.load("run").shape == (5, 16)


@pytest.mark.parametrize("output", [*(f"mu.{suffix}" for suffix in SUFFIXES), "-", "run/"])
def test_sample_writes_what_the_library_draws(output):
    result = run("sample", "2-additive", "-n", 4, "--compact", "--count", 50, "--seed", 3, "-o", output)
    if output == "-":
        Path("-").write_text(result.stdout)
    expected = fm.sample(jax.random.key(3), fm.KAdditive(4, 2), 50, compact=True)
    assert_holds(fm.load(output, compact=True), np.asarray(expected.coefficients), 4, 2)
    assert "compact float32" in result.stderr


@pytest.mark.parametrize("n", [4, 30])
def test_inspect_gives_the_indices_of_the_coefficients(n):
    rows = beliefs(n, 2, 5)
    fm.save("mu.npz", fm.Compact(rows, n, 2))
    report = json.loads(run("inspect", "mu.npz", "--json", "--plot", "mu.png").stdout)
    shapley = rows @ np.array([[(i in members) / len(members) for i in range(n)] for members in sets(n, 2)])
    np.testing.assert_allclose([report["shapley"]["mean"], report["shapley"]["sd"]], [shapley.mean(0), shapley.std(0)])
    np.testing.assert_allclose(np.array(report["interaction"]["mean"])[np.triu_indices(n, 1)], rows.mean(0)[n:])
    assert report["families"]["k-additive"] == {"k": 2}
    assert {"belief", "supermodular"} <= set(report["families"])
    assert "submodular" not in report["families"]
    assert ("the 20 strongest" in run("inspect", "mu.npz").stdout) == (n == 30)
    assert Path("mu.png").read_bytes().startswith(b"\x89PNG")


def test_inspect_reads_a_compact_dataset():
    report = json.loads(run("inspect", DATA / "version2" / "dataset", "--json").stdout)
    rows = np.load(DATA / "version2" / "dataset_rows.npy")
    assert (report["count"], report["valid"]) == (len(rows), True)
    np.testing.assert_allclose(report["interaction"]["mean"][0][1], rows[:, 4].mean(), atol=1e-6)


@pytest.mark.parametrize("suffix", [*SUFFIXES, "txt"])
def test_convert_there_and_back(suffix):
    np.save("dense.npy", values(PAIRS, 4, 2))
    assert "up to order 2" in run("convert", "dense.npy", f"m.{suffix}", "--compact").stderr
    assert "up to order 2" in run("convert", f"m.{suffix}", "same.npz").stderr
    np.testing.assert_allclose(np.load("same.npz")["coefficients"], PAIRS, atol=1e-15)
    run("convert", f"m.{suffix}", "back.npy", "--dense")
    np.testing.assert_allclose(np.load("back.npy"), values(PAIRS, 4, 2), atol=1e-15)


def test_convert_writes_the_peers_layouts():
    run("convert", KAPPALAB, "p.txt", "--compact", "--for", "pyfmtools")
    run("convert", KAPPALAB, "k.txt", "--compact", "--for", "kappalab")
    theirs = [float(line.rpartition(",")[2]) for line in KAPPALAB.read_text().splitlines()[3:]]
    np.testing.assert_allclose(np.loadtxt("k.txt"), theirs, atol=1e-15)
    np.testing.assert_allclose(np.loadtxt("p.txt"), theirs[1:], atol=1e-15)


@pytest.mark.parametrize("peer", ["pyfmtools", "kappalab"])
@pytest.mark.parametrize("shape", [(), (3,)], ids=str)
@pytest.mark.parametrize("n", [2, 3, 4, 5, 6, 30])
def test_the_peers_layouts_are_read(n, shape, peer):
    rows = beliefs(n, 2, shape)
    np.savetxt("theirs.txt", np.insert(rows, 0, 0, axis=-1) if peer == "kappalab" else rows)
    assert_holds(fm.load("theirs.txt", compact=True), rows, n, 2)
    run("convert", "theirs.txt", "again.txt", "--compact", "--for", peer)
    np.testing.assert_array_equal(np.loadtxt("again.txt"), np.loadtxt("theirs.txt"))


@pytest.mark.parametrize(("n", "zeros"), [(5, 0), (3, 1), (5, 1)])
def test_bare_numbers_that_could_be_dense_are_not_guessed(n, zeros):
    # Five criteria have 15 coefficients, as four have 15 values beside the empty set's.
    np.savetxt("theirs.txt", np.pad(beliefs(n, 2), (zeros, 0)))
    assert "give --compact" in run("inspect", "theirs.txt", status=1).stderr
    assert f"on {n} criteria" in run("inspect", "theirs.txt", "--compact").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("out.txt --for pyfmtools", "2-additive"),
        ("out.txt", "could not be read back"),
        ("out.csv --compact --to-order binary", "Drop --to-order"),
    ],
)
def test_convert_refuses_what_a_layout_cannot_hold(arguments, message):
    fm.save("mu.npz", fm.Compact(beliefs(4, 3), 4, 3))
    assert message in run("convert", "mu.npz", *arguments.split(), status=1 + ("Drop" in message)).stderr
    assert [path.name for path in Path().iterdir()] == ["mu.npz"]
