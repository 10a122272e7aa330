"""Tables of named scores, and statements as people type them."""

import numpy as np
import pytest
from inside import table_of
from support import readings

import fmjax as fm
from fmjax._io.statement_file import read_statements

TABLE = "name,space,quality\nCafé A,7.5,6\nBistro B,5,9.5\n"
SCORES = np.array([[7.5, 6], [5, 9.5], [1, 2]])
A, B, C = SCORES


def read(tmp_path, content, *flags):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return table_of("rank", tmp_path / "t.csv", "--scale", "none", *flags)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        *(TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        TABLE.replace("\n", ";;;\r\n"),
        "# made by hand, in May\n" + TABLE.replace("Bistro", "# the other one\nBistro"),
        TABLE.replace("quality", "quality,Notes").replace(",6", ',6,"one, two\nand 3"'),
        TABLE.replace("é", "e\u0301").replace(" A", "\u00a0A"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", " , ") + ",,\n\n",
        "Lunch, 2024\n\n" + TABLE,
        "Exported by,someone\nRows,2\n\n" + TABLE,
        ",Scores,\n" + TABLE,
        'space quality\n"Café A" 7.5 6\n"Bistro B" 5 9.5\n',
        'space,quality,name,note\n"7,5",6,Café A,ok\n5,"9,5",Bistro B,\n',
        "id,name,space,quality\n17,Café A,7.5,6\n18,Bistro B,5,9.5\n",
    ],
)
def test_a_table_however_it_was_saved(content, tmp_path):
    table = read(tmp_path, content)
    assert (table.row_names, table.criteria) == (["Café A", "Bistro B"], ["space", "quality"])
    np.testing.assert_array_equal(table.low, SCORES[:2])


@pytest.mark.parametrize(
    ("content", "has_header", "names"),
    [
        ("name,2019,2021\nA,7.5,6\nB,5,9.5", None, ["2019", "2021"]),
        ("Title\n,0,1\n0,7.5,6\n1,5,9.5", None, ["0", "1"]),
        ("car,1,2\nA,7.5,6\nB,5,9.5", True, ["1", "2"]),
        ("# a,b\n7.5,6\n5,9.5", None, ["a", "b"]),
        ("# made by hand\n7.5,6\n5,9.5", None, ["x1", "x2"]),
        ("A,7.5,6\nB,5,9.5", None, ["x1", "x2"]),
    ],
)
def test_headers_that_look_like_data_or_comments(content, has_header, names, tmp_path):
    table = read(tmp_path, content, *["--header"] * bool(has_header))
    assert (table.criteria, table.low.tolist()) == (names, SCORES[:2].tolist())


def test_a_top_row_that_could_be_either_is_not_guessed(tmp_path):
    (tmp_path / "t.csv").write_text("A,1,2,3\nB,3,1,2\nC,2,2,1")
    found = {flags: table.row_names for flags, table in readings("rank", tmp_path / "t.csv", cause="Line 1").items()}
    assert found == {"--header": ["B", "C"], "--no-header": ["A", "B", "C"]}


def test_names_keep_their_letters_in_utf_8_and_in_a_code_page_that_is_named(tmp_path):
    for name in ("\u2713 \u2605\u2605", "\u00b1 \u2193", "\u540d", "\u0426\u0435\u043d\u0430"):
        assert read(tmp_path, f"n,a,b\n{name},1,2\nx,2,1").row_names[0] == name
    assert read(tmp_path, f"n,a,b\n{name},1,2\nx,2,1".encode("cp1251"), "--encoding", "cp1251").row_names[0] == name
    with pytest.raises(ValueError, match="t.csv cannot be read as text: unknown encoding"):
        read(tmp_path, TABLE, "--encoding", "klingon")


def test_thousands_separators_where_they_are_clear(tmp_path):
    values = read(tmp_path, "name;a;b\nx;1.234.567;1 234,5\ny;1.234,5;2,125\n").low
    assert values.tolist() == [[1234567, 1234.5], [1234.5, 2.125]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("7.5", "n/a"), r"line 2: 'n/a' \(space\) is not a number"),
        (TABLE.replace("9.5", ""), "line 3: quality is empty"),
        (TABLE.replace("7.5", "7,5"), "line 2: it has 4 cells"),
        (TABLE.replace("7.5", '"1,234"'), "line 2: '1,234'.*decimal or thousands"),
        ("name;a;b\nx;1.234;2\ny;3;4\n", "line 2: '1.234'.*decimal or thousands"),
        (TABLE + "Café A,1,2\n", "line 4: a second alternative"),
        (TABLE.replace("quality", "space"), "line 1: a second column"),
        (TABLE.replace("quality\n", "quality\nplace,EUR,stars\n"), "line 1 and line 2 could be the header"),
        ("name,a,b,c\nx,$1,2,3\ny,£4,5,6\n", r"line 3: '£4' \(a\)"),
        ("name,space,quality\n", "no row with two or more numbers"),
    ],
)
def test_a_fault_in_a_table_is_named(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def parse(tmp_path, text):
    (tmp_path / "s.txt").write_text(text, "utf-8")
    return list(
        read_statements(tmp_path / "s.txt", ["price", "fuel use"], ["Value Inn", "Car #2", "a > b"], SCORES, None)
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Value Inn > Car #2  # sure of this", [fm.prefer(A, B)]),
        ("# a comment\n\nvalue inn<=car #2 by 0,5", [fm.prefer(B, A, 0.5)]),
        ('Value Inn \u2265 Car #2 > "a > b"', [fm.prefer(A, B), fm.prefer(B, C)]),
        ("Value Inn = Car #2 within 0.1", [fm.indifferent(A, B, 0.1)]),
        ("price > fuel use", [fm.more_important(0, 1)]),
        ("Importance of price < importance of fuel use by 5%", [fm.more_important(1, 0, 0.05)]),
        ("importance price = fuel use", [fm.more_important(0, 1), fm.more_important(1, 0)]),
        ("importance fuel use between 0.2 and 0.4", [fm.importance_between(1, 0.2, 0.4)]),
        ("importance price = .3", [fm.importance_between(0, 0.3, 0.3)]),
        ("interaction price and fuel use < \u22120.1", [fm.interaction_between(0, 1, None, -0.1)]),
        ("orness >= 0.5", [fm.orness_between(0.5, None)]),
        ("value {fuel use} <= 0.5", [fm.value_between(2, None, 0.5)]),
    ],
)
def test_statements_as_typed(text, expected, tmp_path):
    assert parse(tmp_path, text) == expected


def test_numbered_criteria_are_told_from_bounds(tmp_path):
    (tmp_path / "s.txt").write_text("2 > 1\nimportance 3 > 1\nimportance 1 > 0.1\nimportance 2 < 1.0")
    found = list(read_statements(tmp_path / "s.txt", ["1", "2", "3"], [], SCORES, None))
    assert found == [
        fm.more_important(1, 0),
        fm.more_important(2, 0),
        fm.importance_between(0, 0.1, None),
        fm.importance_between(1, None, 1),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nValeu Inn > Car #2", "line 2.*Did you mean 'Value Inn'"),
        ("importance prize > 0.2", "no criterion called 'prize'. Did you mean 'price'"),
        ("I like the first", "not a statement"),
        ("Value Inn = Car #2 by 1", "'within' with ="),
        ("interaction price > 0", "two different"),
        ("orness between 0.6 and 0.4", "low must not exceed high"),
    ],
)
def test_a_fault_in_a_statement_is_named(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        parse(tmp_path, text)
