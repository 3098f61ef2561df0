"""No module imports itself by way of others, even inside a function. Imports for type checking alone do not count."""

import ast
from pathlib import Path

from scipy import sparse
from scipy.sparse.csgraph import connected_components

import rmixed

ROOT = Path(rmixed.__file__).parent


def imports(node):
    if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        children = node.orelse
    else:
        children = (child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.expr))
    for child in children:
        yield from [child] if isinstance(child, ast.Import | ast.ImportFrom) else imports(child)


def imported_modules(source, known):
    for node in imports(ast.parse(source)):
        assert not getattr(node, "level", 0), "relative imports would escape this test"
        for alias in node.names:
            name = alias.name if isinstance(node, ast.Import) else f"{node.module}.{alias.name}"
            yield name if name in known else getattr(node, "module", name)


def circles(sources):
    """The sets of modules that can each reach all the others."""
    places = {name: place for place, name in enumerate(sources)}
    graph = sparse.lil_array((len(places), len(places)))
    for name, source in sources.items():
        graph[places[name], [places[other] for other in set(imported_modules(source, places)) & set(places)]] = 1
    labels = connected_components(graph, connection="strong")[1].tolist()
    repeated = {label for label in labels if labels.count(label) > 1}
    return [[name for name, own in zip(places, labels, strict=True) if own == label] for label in repeated]


def test_the_package_has_no_circle_of_imports():
    paths = {".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
    assert circles({name.removesuffix(".__init__"): path.read_text("utf-8") for name, path in paths.items()}) == []


def test_an_import_in_a_function_counts_and_one_for_type_checking_does_not():
    sources = {"p.a": "from p import b", "p.b": "def f():\n    from p.a import x\n    import p.c"}
    assert circles(sources | {"p.c": "if TYPE_CHECKING:\n    import p.a"}) == [["p.a", "p.b"]]
