"""The public names, signatures and flags, and the direction of imports."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys

from support import DATA, ROOT

import fmjax
import fmjax.sklearn
from fmjax._cli.main import cli
from fmjax._io.dataset import Dataset

# A module may import from its own layer's package and from any layer below.
LAYERS = [
    {"__init__", "__main__", "orders", "strategies", "sklearn"},
    {"_cli"},
    {"_io"},
    {"_learning", "_decision"},
    {"_sampling"},
    {"_paper"},
    {"_families"},
    {"_measures"},
    {"_runtime"},
    {"_stored"},
]


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def interface():
    for prefix, owner in (
        ("", fmjax),
        ("orders.", fmjax.orders),
        ("strategies.", fmjax.strategies),
        ("sklearn.", fmjax.sklearn),
    ):
        for name in owner.__all__:
            value = getattr(owner, name)
            yield prefix + name + (signature(value) if callable(value) else "")
    for owner in (fmjax.Family, Dataset, fmjax.Compact):
        for name, value in vars(owner).items():
            if not name.startswith("_"):
                yield f"{owner.__name__}.{name}{signature(value) if inspect.isfunction(value) else ''}"
    for function in (fmjax.diagnose, fmjax.smaa, fmjax.fit, fmjax.choquet_law, fmjax.condition, fmjax.estimate):
        yield f"{function.__name__} -> {', '.join(inspect.signature(function).return_annotation._fields)}"
    for name, command in cli.commands.items():
        for option in command.params:
            choices = "|".join(getattr(option.type, "choices", ()))
            yield f"fmjax {name} {' '.join(option.opts + option.secondary_opts)} {choices}".rstrip()


def test_the_public_interface_is_pinned():
    assert sorted(interface()) == sorted((DATA / "interface.txt").read_text().splitlines())


def test_everything_in_release_1_is_still_there():
    """A line may gain optional arguments or choices at its end, and nothing else."""
    now = list(interface())
    for line in (DATA / "interface_release1.txt").read_text().splitlines():
        grown = re.escape(line.removesuffix(")")) + r"(, (\*|\w+=[^,]+))*\)"
        assert any(own == line or own.startswith(f"{line}|") or re.fullmatch(grown, own) for own in now), line


def test_results_that_gained_a_field_still_unpack_as_before(key):
    ranks, _, _ = result = fmjax.smaa([0, 0.5, 0.5, 1], [[1, 2], [0, 1]])
    *_, draws = diagnosis = fmjax.diagnose(key, fmjax.Additive(3))
    assert (ranks[0, 0], result.confidence[0], draws, diagnosis.method) == (1, 1, 0, "closed form")


SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in (ROOT / "fmjax").rglob("*.py")
}


def package_of(module):
    return module.split(".")[1]


def imports_of(tree):
    """Every module of fmjax that a source imports, late imports too."""
    named = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            named |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return named & SOURCES.keys()


IMPORTS = {module: imports_of(tree) for module, tree in SOURCES.items()}


def test_imports_are_found_however_they_are_written():
    source = "import fmjax._io.files\nfrom fmjax._runtime import bits\ndef f(): from fmjax._runtime.run import run"
    assert imports_of(ast.parse(source)) == {"fmjax._io.files", "fmjax._runtime.bits", "fmjax._runtime.run"}


def test_imports_point_one_way():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for module, imported in IMPORTS.items():
        for other in set(map(package_of, imported)) - {package_of(module)}:
            assert depth[other] > depth[package_of(module)], f"{module} imports from {other}"


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == set(SOURCES)


def test_only_the_engine_cuts_a_batch_up():
    """Others hand it a task, take random bits from it, and may ask where a batch lies."""
    assert {module for module in SOURCES if "fmjax._runtime.blocks" in IMPORTS[module]} == {"fmjax._runtime.run"}


def test_importing_starts_no_backend_and_changes_no_setting():
    script = """
import sys
from fmjax._cli import main
assert "jax" not in sys.modules and "numpy" not in sys.modules, "help would be slow"
import jax
from jax._src import xla_bridge
before = dict(jax.config.values)
from fmjax import *
Supermodular(3).where(orness_between(0, 0.4)).dimension
assert not {"sklearn", "pyarrow", "pandas"} & set(sys.modules), "the extras are optional"
assert not xla_bridge.backends_are_initialized()
assert before.items() <= jax.config.values.items()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_sampling_and_files_of_measures_need_no_solver_and_no_reader_of_workbooks(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["python_calamine", "piqp", "optax"]))
import fmjax
from fmjax._cli.main import cli
from fmjax._cli.reports import device_check, timing
for command in ("sample additive -n 3 --count 9 -o mu.npy", "inspect mu.npy", "convert mu.npy mu.csv"):
    cli(command.split(), standalone_mode=False)
fmjax.save("again.npy", fmjax.load("mu.csv"))
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
    assert fmjax.load(tmp_path / "again.npy").shape == (9, 8)


def test_the_benchmarks_and_scripts_import_what_exists_and_their_worker_answers():
    for path in (*ROOT.glob("benchmarks/*.py"), *ROOT.glob("scripts/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fmjax"):
                exec(ast.unparse(node), {})
    worker = [sys.executable, ROOT / "benchmarks" / "worker.py"]
    assert '"said": 2' in subprocess.check_output(worker, input='"said = fmjax.Monotone(2).dimension"', text=True)
