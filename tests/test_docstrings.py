"""Every public name has a docstring that describes its arguments and its result, with an example that runs."""

import doctest
import inspect
import re

import pytest
from public_names import EXPORTED, MEMBERS, PUBLIC, RESULT_TYPES

import fmjax as fm

EVERYTHING = PUBLIC | MEMBERS
# A property needs a docstring, but no example.
CALLABLES = [path for path, value in EVERYTHING.items() if callable(value)]
FUNCTIONS = [path for path in CALLABLES if not inspect.isclass(EVERYTHING[path])]
# Users build these, where they only receive a result, a statement or an error.
CONSTRUCTORS = [
    path
    for path, value in EXPORTED.items()
    if inspect.isclass(value) and not inspect.isabstract(value) and value not in (fm.Statement, fm.ConflictError)
]


def section(value, *titles):
    """The indented lines under these Google-style headings."""
    docstring = inspect.cleandoc(value.__doc__ or "")
    return "".join(re.findall(rf"^(?:{'|'.join(titles)}):\n((?:    .*\n?|\n)+)", docstring, re.MULTILINE))


def described(value, title):
    return re.findall(r"^    \**(\w+)(?: \(.*?\))?:\s+\S", section(value, title), re.MULTILINE)


def failures(docstring, name):
    """What doctest reports, which is nothing if all is well."""
    report = []
    examples = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(examples, out=report.append)
    return "".join(report)


def test_looking_finds_each_kind_of_name():
    assert {"fmjax.orness", "fmjax.orders.swap", "fmjax.Family.where", "fmjax.Dataset.chunks"} <= set(FUNCTIONS)
    assert {"fmjax.KAdditive", "fmjax.Compact", "fmjax.sklearn.ChoquetRegressor"} <= set(CONSTRUCTORS)
    assert {"fmjax.Diagnosis", "fmjax.Fit"} <= set(RESULT_TYPES)
    assert "fmjax.Family.dimension" in MEMBERS


def test_a_wrong_example_fails():
    assert not failures(">>> 1 + 1\n2", "right")
    assert "Expected" in failures(">>> 1 + 1\n3", "wrong")
    assert "NameError" in failures(">>> fmjax", "without its import")


@pytest.mark.parametrize("path", EVERYTHING)
def test_it_has_a_docstring_whose_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert EVERYTHING[path].__doc__
    if report := failures(EVERYTHING[path].__doc__, path):
        pytest.fail(report, pytrace=False)


@pytest.mark.parametrize("path", CALLABLES)
def test_it_has_an_example(path):
    assert ">>> " in section(EVERYTHING[path], "Examples")


@pytest.mark.parametrize("path", FUNCTIONS + CONSTRUCTORS)
def test_it_describes_each_argument(path):
    arguments = set(inspect.signature(EVERYTHING[path]).parameters) - {"self"}
    assert set(described(EVERYTHING[path], "Args")) == arguments


@pytest.mark.parametrize("path", FUNCTIONS)
def test_it_describes_its_result(path):
    has_result = inspect.signature(EVERYTHING[path]).return_annotation not in (None, "None")
    assert section(EVERYTHING[path], "Returns", "Yields").strip() or not has_result


@pytest.mark.parametrize("path", RESULT_TYPES)
def test_a_result_describes_each_field(path):
    fields = set(described(RESULT_TYPES[path], "Attributes"))
    assert fields
    assert fields >= set(getattr(RESULT_TYPES[path], "_fields", ()))
