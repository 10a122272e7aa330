import codecs
import json
import pickle
import re
import stat

import numpy as np
import pytest
from support import CAPACITY, DATA, run, sizes

import fmjax as fm
from fmjax._io import text

FILES = DATA / "files"
KAPPALAB = (FILES / "kappalab_capacity.csv").read_text()
LABELS = ["{" + ",".join(str(i + 1) for i in range(4) if a >> i & 1) + "}" for a in range(16)]


def loaded(tmp_path, content, name="mu.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return fm.load(tmp_path / name, **options)


def lines(pattern, header=""):
    return header + "".join(
        pattern.format(label=label, value=value, mask=mask) + "\n"
        for mask, (label, value) in enumerate(zip(LABELS, CAPACITY, strict=True))
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(), (1,), (5,), (0,), (2, 3)], ids=str)
@pytest.mark.parametrize("suffix", [".npy", ".npz", ".csv", ".json", ".parquet", ".NPY"])
def test_a_round_trip_is_exact(suffix, shape, dtype, tmp_path):
    mu = np.where(
        sizes(3) % 3, (sizes(3) + np.random.default_rng(0).random((*shape, 8)) - 0.5) / 3, sizes(3) / 3
    ).astype(dtype)
    path = tmp_path / f"mu{suffix}"
    if suffix == ".csv" and len(shape) > 1:
        with pytest.raises(ValueError, match="one batch axis"):
            fm.save(path, mu)
        assert not list(tmp_path.iterdir())
        return
    fm.save(path, mu)
    np.testing.assert_array_equal(fm.load(str(path)), mu, strict=bool(mu.size))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (f"kappalab_capacity{end}", {})
            for end in (".csv", "_binary_order.csv", "_csv2.csv", "_printed.txt", "_table.txt")
        ),
        ("kappalab_mobius.csv", {}),
        ("kappalab_capacity.csv", {"order": "binary"}),
        ("pyfmtools_capacity_cardinality.txt", {"order": "cardinality"}),
        ("pyfmtools_mobius_cardinality.txt", {"order": "cardinality", "representation": "mobius"}),
        ("rfmtool_capacity_cardinality.txt", {"order": "cardinality"}),
        ("rfmtool_mobius_binary.csv", {"order": "binary", "representation": "mobius"}),
    ],
)
def test_the_peers_files(name, options):
    np.testing.assert_allclose(fm.load(FILES / name, **options), CAPACITY, atol=1e-14)


def test_kappalabs_bitmask_labels_and_shortened_moebius():
    np.testing.assert_allclose(fm.load(FILES / "kappalab_capacity_n7.csv"), sizes(7) ** 2 / 49)
    masses = [0, 0.2, 0.25, 0.1, 0.15, -0.05, 0.05, 0, 0.1, 0.15, 0, 0, 0.05, 0, 0, 0]
    np.testing.assert_allclose(fm.mobius(fm.load(FILES / "kappalab_mobius_2additive.csv")), masses, atol=1e-6)


def test_kappalabs_shortened_moebius_with_bitmask_labels(tmp_path):
    rows = "".join(f'"{a}",{sizes(7)[a] / 49}\n' for size in range(3) for a in np.flatnonzero(sizes(7) == size))
    np.testing.assert_allclose(loaded(tmp_path, '"","Mobius.capacity"\n"n",7\n"k",2\n' + rows), sizes(7) ** 2 / 49)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("pyfmtools_capacity_cardinality.txt", {}, "order='binary'.*order='cardinality'"),
        ("rfmtool_mobius_binary.csv", {"representation": "mobius"}, "no subset labels"),
        ("rfmtool_mobius_binary.csv", {"order": "binary"}, "representation='mobius'"),
        ("pyfmtools_capacity_cardinality.txt", {"order": "binary"}, "monotonicity"),
        ("kappalab_mobius.csv", {"representation": "measure"}, "says that it holds mobius"),
        ("rfmtool_interaction.txt", {}, r"mu\(\{\}\) is 0.4325"),
        ("rfmtool_style_dataset.txt", {"order": "binary"}, "200 numbers"),
    ],
)
def test_nothing_is_guessed(name, options, message):
    with pytest.raises(ValueError, match=message):
        fm.load(FILES / name, **options)


def test_order_is_not_asked_for_where_it_makes_no_difference(tmp_path):
    assert loaded(tmp_path, "0 0.2 0.7 1").tolist() == [0, 0.2, 0.7, 1]


AS_PEOPLE_SAVE = {
    "byte-order mark": codecs.BOM_UTF8 + KAPPALAB.encode(),
    "UTF-16 with tabs": lines("{label}\t{value}\r", "subset\tvalue\r\n").encode("utf-16"),
    "UTF-16 with no mark": KAPPALAB.encode("utf-16-le"),
    "a title in a code page": ("Capacité, 2024\n\n" + KAPPALAB).encode("cp1252"),
    "old Mac line ends": KAPPALAB.replace("\n", "\r"),
    "separator line": "sep=;\n" + re.sub(r"(\d)\.(\d)", r"\1,\2", lines("{label};{value};;")),
    "unquoted labels": lines("{label},{value}"),
    "spaces in labels": lines('"{label}" , {value} ').replace("1,", "1, "),
    "decimal commas between spaces": lines("{label} {value}").replace("0.", "0,"),
    "columns reversed": lines('{value},"{label}"', "value,subset\n"),
    "row numbers and notes": lines('{mask},"{label}",{value},ok', ",subset,value,note\n"),
    "a total below": KAPPALAB + "\n,\nTotal,6.7\n",
    "percent": lines("{label};{value:.0%}"),
    "Markdown": "```\n" + lines("| {label} | {value} |", "| set | value |\n|---|---:|\n") + "```\n",
    "full-width digits": KAPPALAB.replace("0.35", "\uff10.\uff13\uff15").replace('"{}"', "\u2205"),
    "criteria from 0": re.sub(r"\d(?=[,}])", lambda digit: str(int(digit[0]) - 1), KAPPALAB),
    "criteria by name": re.sub(
        r"\d(?=[,}])", lambda digit: ["price", "size", "age", "colour"][int(digit[0]) - 1], KAPPALAB
    ),
    "bitmasks": lines("{mask},{value}", "bitmask,value\n"),
    "digits": re.sub(r'"\{(.*)\}"', lambda label: label[1].replace(",", "") or "0", KAPPALAB),
}


@pytest.mark.parametrize("form", AS_PEOPLE_SAVE)
def test_files_as_people_save_them(form, tmp_path):
    np.testing.assert_allclose(loaded(tmp_path, AS_PEOPLE_SAVE[form]), CAPACITY, strict=True)


def test_batches_in_rows_or_columns(tmp_path):
    batch = np.array([CAPACITY, np.square(CAPACITY)])
    shuffled = np.random.default_rng(0).permutation(16)
    labelled = (
        ";".join(["id", *np.array(LABELS)[shuffled]])
        + "\n"
        + "".join(";".join(map(str, [7, *row[shuffled]])) + "\n" for row in batch)
    )
    np.testing.assert_allclose(loaded(tmp_path, labelled), batch)
    np.testing.assert_allclose(loaded(tmp_path, lines("{label};{value};{value}")), [CAPACITY] * 2)
    for grid in (batch, batch.T):
        np.savetxt(tmp_path / "bare.txt", grid, header="two measures")
        np.testing.assert_allclose(fm.load(tmp_path / "bare.txt", order="binary"), batch)
    np.testing.assert_allclose(loaded(tmp_path, lines("{value}").replace(".", ","), order="binary"), CAPACITY)


def test_json_from_other_programs(tmp_path):
    labelled = dict(zip(LABELS[::-1], CAPACITY[::-1], strict=True))
    for document in (labelled, {"capacity": labelled}, {"order": "Binary", "values": list(map(str, CAPACITY))}):
        np.testing.assert_allclose(loaded(tmp_path, json.dumps(document), "mu.json"), CAPACITY)
    assert loaded(tmp_path, json.dumps([labelled] * 2), "mu.json").shape == (2, 16)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("mu.csv", KAPPALAB.replace('"{1,3}",0.3\n', ""), r"no value for \{1,3\}"),
        ("mu.csv", KAPPALAB.replace('"{1,3}"', '"{2,1}"'), r"line 8: the subset \{1,2\} appears a second time"),
        ("mu.csv", KAPPALAB.replace('"{1,3}"', '"{1,3"'), "line 8: '{1,3' is not a subset"),
        ("mu.csv", KAPPALAB.replace('"{1,3}"', '"{1,99}"'), "line 8.*at most 20 criteria"),
        *(
            ("mu.csv", KAPPALAB.replace("0.35", cell), r"line 7: .*\{1,2\}")
            for cell in ("", "NaN", "inf", "#N/A", "0_35", "1e999")
        ),
        ("mu.csv", KAPPALAB.replace("0.35", "0,35"), "line 7.*decimal comma"),
        ("mu.csv", KAPPALAB.replace("0.35", "0.15"), r"mu\(\{1,2\}\) - mu\(\{2\}\) is -0.05"),
        ("mu.csv", "{},{1},{2},{1;2}\n0,0.5,0.5,1\n\n0,0.5,0.5,0.9\n", r"measure 2 \(line 4\)"),
        ("mu.csv", "{},{1},{2},{1;2}\n0,0.5,0.5,1\n0,0.5", r"line 3: the value of \{2\} is empty"),
        ("mu.csv", "", "is empty"),
        ("mu.csv", "some words\nand more\n", "holds no measure"),
        ("mu.csv", b"PK\x03\x04", "spreadsheet"),
        ("mu.json", '{"{}": 0, "{1}": 0.5, "{1}": 0.6}', r"\{1\} appears a second time"),
        ("mu.json", "[0, 0.5, null, 1]", r"\[2\] is null"),
        ("mu.json", "[[0, 0.5, 0.5, 1], [0, 1]]", "differ in length"),
        ("mu.json", "[0, 0.5,\n", "line 2: not valid JSON"),
        ("mu.json", '{"format": "fmjax measures", "version": 3}', "Upgrade"),
        ("mu.json", '{"format": "fmjax measures", "version": 2}', "needs n, k and coefficients"),
        ("mu.npy", b"\x93NUMPY\x01", "cut short"),
        ("mu.npz", b"PK\x03\x04 cut", "cut short"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_fault_is_named(name, content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        loaded(tmp_path, content, name)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "b.npz", mu=np.array([Trap()]))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Trap()))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="pickled"):
            fm.load(path)


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_TEXT_FILE", 100)
    with pytest.raises(ValueError, match="209 B, and text files are read up to 100 B"):
        fm.load(FILES / "kappalab_capacity.csv")


def test_a_failed_save_keeps_the_old_file(tmp_path):
    fm.save(tmp_path / "mu.csv", CAPACITY)
    for bad in (np.tile([0, 0, 0, 1], (2, 2, 1)), [0, np.nan, 1, 1], [0, 1, 1]):
        with pytest.raises(ValueError, match="shape|NaN"):
            fm.save(tmp_path / "mu.csv", bad)
    assert fm.load(tmp_path / "mu.csv").tolist() == CAPACITY


@pytest.mark.parametrize("mode", [0o600, 0o664], ids=oct)
@pytest.mark.parametrize("suffix", ["npy", "npz", "csv", "json", "parquet"])
def test_a_replaced_file_keeps_its_mode(suffix, mode, tmp_path):
    (path := tmp_path / f"mu.{suffix}").touch()
    path.chmod(mode)
    fm.save(path, CAPACITY)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert fm.load(path).tolist() == CAPACITY


@pytest.mark.parametrize("name", ["one.csv", "batch.csv", "batch.json", "batch.npz", "batch.npy"])
def test_files_of_version_1_stay_readable(name):
    batch = np.array([CAPACITY, np.square(CAPACITY)])
    np.testing.assert_array_equal(fm.load(DATA / "version1" / name), batch[0] if name == "one.csv" else batch)


@pytest.mark.parametrize("suffix", ["csv", "json", "npz", "parquet"])
def test_save_writes_other_forms_that_say_what_they_are(suffix, tmp_path):
    fm.save(tmp_path / f"m.{suffix}", CAPACITY, order="cardinality", representation="mobius")
    np.testing.assert_allclose(fm.load(tmp_path / f"m.{suffix}"), CAPACITY, atol=1e-15)
    with pytest.raises(ValueError, match="holds mobius values"):
        fm.load(tmp_path / f"m.{suffix}", representation="measure")


def test_save_speaks_up_about_a_file_that_would_not_read_back(tmp_path):
    with pytest.raises(ValueError, match="could not record its order"):
        fm.save(tmp_path / "mu.npy", CAPACITY, order="cardinality")
    with pytest.raises(ValueError, match=r"was not written: mu\(\{1,2\}\) is 0.3"):
        fm.save(tmp_path / "mu.npy", [0, 0.5, 0.2, 0.3])
    assert not list(tmp_path.iterdir())


def test_measures_without_the_empty_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = [0, 0.2, 0.3, 0.6, 0.1, 0.4, 0.5, 1]
    assert fm.load(DATA / "cases" / "no_empty_set.txt", order="binary").tolist() == expected
    assert fm.load(DATA / "cases" / "fit_report.txt").tolist() == [0, 0.2, 0.3, 1]
    assert json.loads(run("inspect", DATA / "cases" / "fit_report.txt", "--json").stdout)["shapley"][
        "mean"
    ] == pytest.approx([0.45, 0.55])
    for grid in ([expected[1:]] * 2, np.transpose([expected[1:]] * 2)):
        np.savetxt("batch.txt", grid)
        assert fm.load("batch.txt", order="binary").tolist() == [expected] * 2
    (tmp_path / "named.csv").write_text("{price};0.2\n{size};0.3\n{price,size};1\n")
    assert fm.load("named.csv").tolist() == [0, 0.2, 0.3, 1]
    assert json.loads(run("inspect", "named.csv", "--json").stdout)["criteria"] == ["price", "size"]
    np.savetxt("short.txt", np.delete(expected, 3))
    with pytest.raises(ValueError, match="7 numbers"):
        fm.load("short.txt", order="binary")
