import sys

import numpy as np
import pyarrow as arrow
import pytest
from pyarrow import parquet
from support import run

import fmjax as fm
from fmjax._io import formats
from fmjax._sampling import stream

COLUMNS = {"{}": [0, 0], "{1}": [0.25, 0.5], "{2}": [0.75, 0.125], "{1,2}": [1, 1]}
ROWS = np.transpose(list(COLUMNS.values()))


def test_there_is_a_column_per_subset(tmp_path):
    fm.save(tmp_path / "mu.parquet", ROWS)
    assert parquet.read_table(tmp_path / "mu.parquet").to_pydict() == COLUMNS


@pytest.mark.parametrize("suffix", ["parquet", "json", "npz"])
def test_the_command_writes_chunk_by_chunk(suffix, key, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "_BYTES_PER_CHUNK", 20 * 8 * 4)
    run("sample", "monotone", "-n", 3, "--count", 50, "--seed", 0, "-o", path := tmp_path / f"mu.{suffix}")
    np.testing.assert_array_equal(fm.load(path), fm.sample(key, fm.Monotone(3), 50), strict=True)


def test_groups_of_rows_are_few_enough_for_the_writers_memory(key, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "_BYTES_PER_CHUNK", 7 * 8 * 4)
    for name, value in {"_MOST_ENTRIES": 3 * 8, "_LEAST_GROUP_BYTES": 1, "_MOST_GROUP_BYTES": 20 * 8 * 4}.items():
        monkeypatch.setattr(formats, name, value)
    command = "sample", "monotone", "-n", 3, "--seed", 0, "-o", (path := tmp_path / "mu.parquet"), "--count"
    assert "up to 60 measures" in run(*command, 61, status=1).stderr
    assert not list(tmp_path.iterdir())
    run(*command, 50)
    np.testing.assert_array_equal(fm.load(path), fm.sample(key, fm.Monotone(3), 50), strict=True)
    assert parquet.read_metadata(path).num_row_groups == 3


def test_a_table_that_another_program_made_or_filtered(tmp_path):
    parquet.write_table(arrow.table({"id": ["a", "b"], **dict(reversed(COLUMNS.items()))}), tmp_path / "own.parquet")
    np.testing.assert_array_equal(fm.load(tmp_path / "own.parquet"), ROWS)
    fm.save(tmp_path / "mu.parquet", ROWS)
    parquet.write_table(parquet.read_table(tmp_path / "mu.parquet").slice(1), tmp_path / "part.parquet")
    np.testing.assert_array_equal(fm.load(tmp_path / "part.parquet"), ROWS[1:], strict=True)


@pytest.mark.parametrize(
    ("columns", "note", "message"),
    [
        (COLUMNS | {"{1}": [0.5, None]}, "{}", r"column \{1\} must hold a number"),
        (COLUMNS | {"{1}": ["a", "b"]}, "{}", r"column \{1\} must hold a number"),
        (COLUMNS | {"{1}": [0.5, 1.5]}, "{}", "measure 2.*monotonicity"),
        ({"{1}": [0.5], "{1,2}": [1]}, "{}", r"no value for \{2\}"),
        ({"price": [1]}, "{}", "no column is named for a subset"),
        (COLUMNS, '{"version": 2}', "Upgrade"),
    ],
)
def test_a_fault_is_named(columns, note, message, tmp_path):
    parquet.write_table(arrow.table(columns, metadata={"fmjax": note}), tmp_path / "mu.parquet")
    with pytest.raises(ValueError, match=message):
        fm.load(tmp_path / "mu.parquet")


def test_a_file_that_was_cut_short(tmp_path):
    fm.save(path := tmp_path / "mu.parquet", ROWS)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="cannot be read as Parquet"):
        fm.load(path)


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install" in run("sample", "monotone", "-n", 3, "-o", tmp_path / "mu.parquet", status=1).stderr
    assert not list(tmp_path.iterdir())
