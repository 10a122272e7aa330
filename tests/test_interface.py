"""The public names, signatures and flags, and the direction of imports."""

import ast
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
    {"_cli", "_estimators"},
    {"_plotting"},
    {"_reports"},
    {"_runs"},
    {"_tables"},
    {"_io"},
    {"_learning", "_decision"},
    {"_sampling", "_moves"},
    {"_families"},
    {"_geometry"},
    {"_analysis"},
    {"_spaces"},
    {"_engine"},
    {"_numerics", "_cells"},
    {"_process"},
    {"_core"},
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
    for function in (fmjax.diagnose, fmjax.smaa, fmjax.fit, fmjax.choquet_law):
        yield f"{function.__name__} -> {', '.join(inspect.signature(function).return_annotation._fields)}"
    for name, command in cli.commands.items():
        for option in command.params:
            choices = "|".join(getattr(option.type, "choices", ()))
            yield f"fmjax {name} {' '.join(option.opts + option.secondary_opts)} {choices}".rstrip()


def test_the_public_interface_is_pinned():
    assert sorted(interface()) == sorted((DATA / "interface.txt").read_text().splitlines())


def test_everything_in_release_1_is_still_there():
    """A line may gain optional arguments at its end, and nothing else."""
    now = list(interface())
    for line in (DATA / "interface_release1.txt").read_text().splitlines():
        grown = re.escape(line.removesuffix(")")) + r"(, (\*|\w+=[^,]+))*\)"
        assert any(own == line or re.fullmatch(grown, own) for own in now), line


def test_results_that_gained_a_field_still_unpack_as_before(key):
    ranks, _, _ = result = fmjax.smaa([0, 0.5, 0.5, 1], [[1, 2], [0, 1]])
    *_, draws = diagnosis = fmjax.diagnose(key, fmjax.Additive(3))
    assert (ranks[0, 0], result.confidence[0], draws, diagnosis.method) == (1, 1, 0, "closed form")


def test_only_the_engine_knows_about_cores_devices_and_meshes():
    words = re.compile(
        r"shard_map|jax\.sharding|ThreadPool|sched_getaffinity|\bdevices\(|_devices\(|process_(index|count)"
    )
    knowing = {path.parent.name for path in (ROOT / "fmjax").rglob("*.py") if words.search(path.read_text())}
    assert knowing == {"_engine", "_process"}


def test_every_public_function_has_a_docstring():
    assert [name for name in fmjax.__all__ if not getattr(fmjax, name).__doc__] == []


def test_imports_point_one_way():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "fmjax").rglob("*.py"):
        own = path.relative_to(ROOT / "fmjax").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fmjax."):
                other = node.module.split(".")[1]
                assert other == own or depth[other] > depth[own], f"{path} imports {node.module}"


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
