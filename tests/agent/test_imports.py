"""Who may import whom. Imports inside functions and under TYPE_CHECKING count as any other."""

import ast
import graphlib
import json
import sys
from importlib.util import resolve_name
from itertools import pairwise

import pytest

import icid_lite
from tests.rig import pump
from tests.rig.faults import patched
from tests.rig.process import ROOT

DAEMON_PACKAGES = {"agent", "icid_lite", "numpy", "serial", "paho", "yaml"}


class Sources:
    """The modules of `agent` and `icid_lite` in a folder, by dotted name."""

    def __init__(self, root):
        paths = sorted([*root.glob("agent/**/*.py"), *root.glob("icid_lite/**/*.py")])
        self.trees, self._packages = {}, {}
        for path in paths:
            parts = path.relative_to(root).with_suffix("").parts
            module = ".".join(parts).removesuffix(".__init__")
            self.trees[module], self._packages[module] = ast.parse(path.read_bytes()), ".".join(parts[:-1])

    def imports(self, module):
        """The full dotted name of each thing that it imports, and the name that this binds."""
        for node in ast.walk(self.trees[module]):
            match node:
                case ast.Import():
                    yield from ((each.name, each.asname or each.name) for each in node.names)
                case ast.ImportFrom():
                    origin = resolve_name("." * node.level + (node.module or ""), self._packages[module])
                    yield from ((f"{origin}.{each.name}", each.asname or each.name) for each in node.names)
                case ast.Call(func=function, args=[ast.Constant(str(name))]):
                    if ast.unparse(function).endswith(("import_module", "__import__")):
                        yield name, None

    def graph(self):
        """What each module needs. That includes the `__init__` of any package that it enters."""
        graph = {module: set() for module in self.trees}
        for module, needs in graph.items():
            for name, _ in self.imports(module):
                if chain := [each for each in lineage(name) if each in graph]:
                    needs |= {chain[-1], *(set(chain) - set(lineage(module)))} - {module}
        return graph

    def names_used(self, module):
        """Each dotted name that it imports, or reaches as an attribute of an import."""
        imports = list(self.imports(module))
        origins = {bound: name for name, bound in imports}
        yield from (name for name, _ in imports)
        for node in ast.walk(self.trees[module]):
            if isinstance(node, ast.Attribute) and (origin := origins.get(ast.unparse(node.value))):
                yield f"{origin}.{node.attr}"


def lineage(name):
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]


def find_circle(graph):
    """One circle, from a node back to itself, or an empty list."""
    try:
        graphlib.TopologicalSorter({node: sorted(graph[node]) for node in sorted(graph)}).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def folder_circle(graph):
    """The imports that make one circle among the folders and files at the top of `agent`."""
    folders = {}  # by importer and imported, one import between them
    for module in sorted(graph):
        for needed in sorted(graph[module]):
            start, end = (".".join(name.split(".")[:2]) for name in (module, needed))
            if start != end and module.startswith("agent"):
                folders.setdefault(start, {})[end] = f"{module} -> {needed}"
    return [folders[start][end] for start, end in pairwise(find_circle(folders))]


def is_public(name):
    _, *parts = name.split(".")
    return not parts or (parts[0] in (*icid_lite.__all__, "metrics") and not parts[-1].startswith("_"))


@pytest.fixture(scope="module")
def sources():
    return Sources(ROOT)


@pytest.fixture
def made_up(tmp_path):
    def write(files):
        for name, text in files.items():
            path = tmp_path / "agent" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return Sources(tmp_path)

    return write


def test_no_modules_import_each_other_in_a_circle(sources):
    circle = find_circle(sources.graph())
    assert not circle, " -> ".join(circle)


def test_no_folders_of_the_agent_import_each_other_in_a_circle(sources):
    circle = folder_circle(sources.graph())
    assert not circle, "; ".join(circle)


def test_the_agent_uses_only_the_public_names_of_icid_lite(sources):
    private = [
        f"{module} uses {name}"
        for module in sources.trees
        for name in sorted(set(sources.names_used(module)))
        if module.startswith("agent") and name.startswith("icid_lite") and not is_public(name)
    ]
    assert not private, "\n".join(private)


def test_icid_lite_imports_only_numpy_and_the_standard_library(sources):
    allowed = {"icid_lite", "numpy", *sys.stdlib_module_names}
    others = [
        f"{module} imports {name}"
        for module in sources.trees
        for name, _ in sources.imports(module)
        if module.startswith("icid_lite") and name.partition(".")[0] not in allowed
    ]
    assert not others, "\n".join(others)


def test_the_daemon_loads_no_tool_and_only_its_four_packages(
    broker, subscriber, terminal, start_agent, tmp_path
):
    # What Python has loaded by now is the installation's. A module without a file is built in, or Cython's.
    report = tmp_path / "modules.json"
    reporter = f"""
        import atexit, json, pathlib, sys
        before = {{*sys.modules, "sitecustomize", "__main__"}}

        @atexit.register
        def report():
            files = {{name: vars(sys.modules[name]).get("__file__") for name in set(sys.modules) - before}}
            pathlib.Path({str(report)!r}).write_text(json.dumps([name for name in files if files[name]]))
    """
    streams = {"pump": pump.stream(), "port": pump.stream(terminal)}
    agent = start_agent(broker, patched(tmp_path / "patch", reporter), streams=streams, home_assistant=True)
    pump.wait_until_ready(subscriber, *streams)
    subscriber.publish(pump.TOPIC, *({"current": n % 7, "pressure": n % 5} for n in range(20 * pump.WINDOW)))
    subscriber.wait_for("icid/shed/pump/score", lambda score: score["score"] is not None)
    assert agent.stop() == 0

    loaded = sorted(json.loads(report.read_text()))
    assert not [name for name in loaded if "agent.tools" in lineage(name)]
    packages = {name.partition(".")[0] for name in loaded if not name.startswith("_sysconfigdata")}
    assert packages - sys.stdlib_module_names == DAEMON_PACKAGES


def test_a_circle_is_named_in_the_order_of_its_imports():
    assert find_circle({"a": {"b", "c"}, "b": {"c"}, "c": set()}) == []
    assert find_circle({"a": {"b"}, "b": {"c", "d"}, "c": {"a"}}) == ["a", "b", "c", "a"]


@pytest.mark.parametrize(
    "back",
    [
        "import agent.a",
        "from . import a",
        "def late():\n from agent.a import thing",
        "if TYPE_CHECKING:\n from .a import Thing",
        "importlib.import_module('agent.a')",
    ],
)
def test_a_circle_is_found_however_it_is_imported(made_up, back):
    graph = made_up({"a.py": "from agent import b", "b.py": back}).graph()
    assert find_circle(graph) == ["agent.a", "agent.b", "agent.a"]


def test_a_circle_is_found_through_the_init_of_a_package(made_up):
    files = {"a.py": "import agent.b.inner", "b/__init__.py": "import agent.a", "b/inner.py": ""}
    assert find_circle(made_up(files).graph()) == ["agent.a", "agent.b", "agent.a"]


def test_folders_can_make_a_circle_where_modules_do_not(made_up):
    files = {"a/x.py": "import agent.b.x", "a/y.py": "", "b/x.py": "import agent.a.y"}
    graph = made_up(files).graph()
    assert find_circle(graph) == []
    assert folder_circle(graph) == ["agent.a.x -> agent.b.x", "agent.b.x -> agent.a.y"]


def test_a_private_name_is_found_behind_an_alias(made_up):
    sources = made_up({"a.py": "import icid_lite as lite\nlite.Detector, lite.metrics, lite._HOMES"})
    assert [name for name in sources.names_used("agent.a") if not is_public(name)] == ["icid_lite._HOMES"]
