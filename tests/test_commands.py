import contextlib
import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import time

import jax
import matplotlib.image
import numpy as np
import pytest
from click.testing import CliRunner
from family_table import FAMILIES
from inside import RUN_THE_COMMAND, cli
from support import CAPACITY, COMMAND, DATA, ROOT, cases, for_release, run, sizes, start

import fmjax as fm
from fmjax._cli.reports import timing
from fmjax._families.names import parse_family

CARS = (ROOT / "examples" / "cars.csv", "--cost", "none", "--statements", ROOT / "examples" / "cars.txt", "--seed", 0)
SMALL = ("sample", "monotone", "-n", 3)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_a_picture(path):
    assert len(np.unique(matplotlib.image.imread(path).reshape(-1, 4), axis=0)) > 50


@pytest.mark.parametrize("output", ["mu.npy", "mu.csv", "-", "run/"])
def test_sample_writes_what_the_library_draws(output, tmp_path):
    result = run(*SMALL, "--count", 50, "--seed", 3, "-o", output)
    if output == "-":
        (tmp_path / "-").write_text(result.stdout)
    np.testing.assert_array_equal(fm.load(output), fm.sample(jax.random.key(3), fm.Monotone(3), 50), strict=True)
    assert re.fullmatch(r"Wrote 50 measures .* seed 3\n", result.stderr)
    assert bool(result.stdout) == (output == "-")


def test_an_unseeded_run_prints_a_seed_that_repeats_it():
    first, second = run(*SMALL), run(*SMALL)
    assert first.stdout != second.stdout
    assert run(*SMALL, "--seed", first.stderr.split()[-1]).stdout == first.stdout
    assert run(*SMALL, "--seed", 1).stdout != run(*SMALL, "--seed", 1 + (1 << 32)).stdout


def test_certified_float64_the_papers_method_and_statements(tmp_path):
    run(*SMALL, "--count", 9, "--seed", 1, "--certified", "--dtype", "float64", "-o", "c.npy")
    with jax.enable_x64(True):
        np.testing.assert_array_equal(np.load("c.npy"), fm.sample_certified(jax.random.key(1), fm.Monotone(3), 9)[0])
    paper = ("sample", "supermodular", "-n", 4, "--method", "adjust", "--steps", 5, "--count", 5000, "--seed", 1)
    assert "not uniform" in run(*paper, "-o", "w.npy").stderr
    run(*paper, "--shard-size", 1500, "-o", "w/")
    np.testing.assert_array_equal(fm.load("w"), np.load("w.npy"))
    assert fm.Supermodular(4).contains(np.load("w.npy")).all()
    assert len(np.unique(np.load("w.npy"), axis=0)) == 5000
    (tmp_path / "s.txt").write_text("value 1, 3 <= 0.25\n")
    run(*SMALL, "--statements", "s.txt", "--count", 99, "-o", "s.npy")
    assert 0.2 < np.load("s.npy")[:, 0b101].max() <= 0.25


def test_every_listed_family_can_be_named():
    listed = json.loads(run("families", "--json").stdout)["families"]
    assert sorted(family["name"] for family in listed) == sorted(FAMILIES)
    for family in listed:
        assert family["name"] in run("families").stdout
        given = [
            value if flag in family["options"] else None
            for flag, value in (("-k", 2), ("-K", 0.5), ("--blocks", "1,4/2,3"))
        ]
        assert type(parse_family(family["name"], 4, *given)) is FAMILIES[family["name"]]
    assert parse_family("3-Additive & submodular", 4, None, None, None) == fm.KAdditive(4, 3) & fm.Submodular(4)
    assert parse_family("upper-knonadditive", 4, 2, None, None) == fm.KNonadditive(4, 2).dual()
    assert parse_family("p-symmetric+buoyant", None, None, None, "{1,3},{2}") == fm.PSymmetric(
        [[0, 2], [1]]
    ) & fm.Buoyant(3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sample monotone", "needs -n"),
        ("sample monotone -n 40 -o mu.npy", "4.40 TB"),
        ("sample supermodlar -n 3", "Did you mean 'supermodular'"),
        ("sample k-additive -n 3", "needs -k"),
        ("sample monotone -n 3 -k 2", "no use for -k"),
        ("sample p-symmetric --blocks 0,1/2", "from 1 to n"),
        ("sample 2-maxitive submodular -n 4", "convex"),
        ("sample supermodular -n 3 --certified", "order polytope"),
        ("sample monotone -n 3 --certified --tolerance -1", "tolerance"),
        ("sample monotone -n 3 --count -1", "--count"),
        ("sample monotone -n 3 --count 99999999999999999 -o mu.npy", "Not enough space"),
        ("sample monotone -n 3 -o mu.xlsx", "must end in"),
        ("sample monotone -n 3 -o missing/mu.npy", "does not exist"),
        ("sample monotone -n 3 --steps 3", "--steps goes with"),
        ("sample monotone -n 3 --method walk", "needs --steps"),
        ("sample monotone -n 3 --distributed -o run/", "same --seed"),
        ("inspect missing.npy", "does not exist"),
        (f"inspect {DATA}/files/rfmtool_capacity_cardinality.txt", "--order cardinality"),
        (f"inspect {DATA}/files/kappalab_capacity.csv --plot out.doc", ".png"),
        (f"rank {CARS[0]} --criteria prize,safety", "Did you mean 'price'"),
        (f"fit {DATA}/fitting/train_n4.txt --target y", "no column of numbers called 'y'"),
    ],
    ids=lambda value: value.replace(str(ROOT), ""),
)
def test_a_mistake_gets_a_message_and_leaves_nothing(arguments, message):
    result = CliRunner().invoke(cli, arguments.split(), catch_exceptions=False)
    assert result.exit_code
    assert message in result.stderr
    assert not os.listdir()


def test_a_file_is_replaced_only_with_force(tmp_path):
    for command in (
        (*SMALL, "-o"),
        ("convert", DATA / "files" / "kappalab_capacity.csv"),
        ("fit", DATA / "fitting" / "train_n4.txt", "-o"),
    ):
        (tmp_path / "mu.csv").write_text("mine")
        assert "--force" in run(*command, "mu.csv", status=1).stderr
        assert (tmp_path / "mu.csv").read_text() == "mine"
        run(*command, "mu.csv", "--force")
        assert fm.load("mu.csv").size


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM, *for_release(signal.SIGKILL)])
def test_an_interrupted_run_leaves_the_old_file(interruption, tmp_path):
    (tmp_path / "mu.csv").write_text("mine")
    # A shell makes its background jobs ignore SIGINT.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(*SMALL, "--count", 10**7, "-o", "mu.csv", "--force", first=listen)
    while not any(path.stat().st_size for path in tmp_path.glob(".*.partial")):
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(interruption)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == {signal.SIGINT: 1, signal.SIGTERM: 143, signal.SIGKILL: -9}[interruption]
    assert (tmp_path / "mu.csv").read_text() == "mine"
    assert len(os.listdir()) == 1 + (interruption == signal.SIGKILL)


def test_a_full_disk_and_a_closed_pipe_print_no_traceback():
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))"
    full = start(*SMALL, "--count", 100_000, "-o", "mu.npy", first=limit)
    assert full.communicate()[1] == "Error: mu.npy: File too large.\n"
    assert not os.listdir()
    piped = start(*SMALL, "--count", 100_000)
    assert piped.stdout.readline().startswith('"{}","{1}"')
    piped.stdout.close()
    assert piped.stderr.read() == ""
    assert piped.wait()


def test_a_terminal_gets_a_progress_bar():
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([*COMMAND, *map(str, SMALL), "-o", "mu.npy"], stderr=terminal, check=True)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while part := os.read(reader, 4096):
            shown += part
    assert b"0%|" in shown
    assert b"Wrote 1 measure" in shown


@pytest.mark.parametrize("case", cases("indices")[:1], ids=lambda case: case["name"])
def test_inspect_agrees_with_the_peers(case):
    fm.save("mu.json", case["capacity"])
    report = json.loads(run("inspect", "mu.json", "--json", "--plot", "mu.png").stdout)
    for name, theirs in (
        ("shapley", "shapley"),
        ("interaction", "interaction_pairs"),
        ("orness", "orness"),
        ("entropy", "entropy_nats"),
    ):
        np.testing.assert_allclose(report[name]["mean"], case["values"][theirs], atol=1e-10)
    assert f"{case['values']['orness']:.4f}" in run("inspect", "mu.json").stdout
    assert_is_a_picture("mu.png")


@pytest.mark.parametrize(
    ("mu", "families"),
    [
        (CAPACITY, "monotone, balanced, superadditive"),
        ([0, 0.5, 0.1, 0.55, 0.2, 0.9, 0.25, 1], "monotone"),
        (
            (sizes(4) / 4) ** 2,
            "monotone, balanced, supermodular, superadditive, antibuoyant, 2-interactive (K = 0.5625), "
            "2-additive, belief, p-symmetric (1,2,3,4)",
        ),
        ([0, 1, 0.5, 1, 0.2, 1, 0.5, 1], "monotone, submodular, subadditive, 1-maxitive, plausibility"),
    ],
)
def test_inspect_names_the_families(mu, families):
    fm.save("mu.npy", mu)
    assert f"Families: {families}\n" in run("inspect", "mu.npy").stdout


def test_inspect_sums_up_a_batch_of_several_chunks(key):
    mu = np.asarray(fm.write_dataset("run", key, fm.Belief(3, 2), 700, shard_size=300))
    report = json.loads(run("inspect", "run", "--json", "--plot", "run.png").stdout)
    assert (report["count"], report["families"]["k-additive"]) == (700, {"k": 2})
    np.testing.assert_allclose(
        [report["shapley"]["mean"], report["shapley"]["sd"]], [fm.shapley(mu).mean(0), fm.shapley(mu).std(0)], atol=1e-6
    )
    assert_is_a_picture("run.png")


def test_inspect_says_where_an_invalid_measure_fails():
    np.save("mu.npy", [[0, 0.5, 0.5, 1], [0, 1.5, 0.5, 1]])
    result = run("inspect", "mu.npy", "--json", status=1)
    assert json.loads(result.stdout)["invalid"] == 1
    assert "In measure 2, it breaks monotonicity: mu({1,2}) - mu({1}) is -0.5" in result.stderr


@pytest.mark.parametrize("suffix", ["csv", "json", "npz", "txt"])
@pytest.mark.parametrize("mu", [CAPACITY, [CAPACITY] * 3], ids=["one", "batch"])
def test_convert_there_and_back(mu, suffix):
    fm.save("mu.npy", mu)
    order = "cardinality"
    run("convert", "mu.npy", f"m.{suffix}", "--to-order", order, "--to-representation", "mobius")
    told = ("--order", order, "--representation", "mobius") if suffix == "txt" else ()
    run("convert", f"m.{suffix}", "back.npy", *told)
    np.testing.assert_allclose(np.load("back.npy"), mu, atol=1e-15, strict=True)


def test_convert_writes_what_the_peers_take():
    source = DATA / "files" / "kappalab_mobius.csv"
    run("convert", source, "k.txt", "--for", "kappalab")
    run("convert", source, "p.txt", "--for", "pyfmtools")
    run("convert", source, "m.txt", "--for", "kappalab", "--to-representation", "mobius")
    np.testing.assert_allclose(np.loadtxt("p.txt"), CAPACITY)
    for own, theirs in (("k.txt", "capacity"), ("m.txt", "mobius")):
        np.testing.assert_allclose(
            np.loadtxt(own), np.loadtxt(DATA / "files" / f"pyfmtools_{theirs}_cardinality.txt"), atol=1e-15
        )


@pytest.mark.release
def test_a_plot_survives_a_closed_pipe():
    fm.save("mu.npy", CAPACITY)
    process = start("inspect", "mu.npy", "--plot", "mu.png")
    process.stdout.close()
    process.wait()
    assert_is_a_picture("mu.png")


def test_bench_reports_figures_and_fails_on_bad_draws(monkeypatch):
    monkeypatch.setattr(timing, "_BYTES_COPIED", 1 << 20)
    monkeypatch.setattr(timing, "_SECONDS_PER_FIGURE", 0)
    small = ("bench", "--family", "monotone", "-n", 3, "--batch", 10, "--batch", 100)
    rows = json.loads(run(*small, "--json", "--plot", "bench.png").stdout)["results"]
    assert [(row["batch"], row["valid"], row["converged"]) for row in rows] == [(10, True, True), (100, True, True)]
    assert all(row[name] > 0 for row in rows for name in ("measures_per_second", "ns_per_update", "peak_memory_bytes"))
    assert_is_a_picture("bench.png")
    monkeypatch.setattr(timing, "sample", lambda *arguments, compact: 2 * fm.sample(*arguments))
    assert "FAILED" in run(*small, status=1).stdout


def test_a_figure_without_matplotlib_is_refused_before_any_work(tmp_path):
    script = f"import sys; sys.modules['matplotlib'] = None; {RUN_THE_COMMAND}"
    ended = subprocess.run([sys.executable, "-c", script, "bench", "--plot", tmp_path / "a.png"], capture_output=True)
    assert (ended.returncode, ended.stderr[:30]) == (1, b"Error: --plot needs matplotlib")
