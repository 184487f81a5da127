"""What the import contracts cannot hold: private names stay in their modules."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Documented by their libraries, in spite of the underscore.
DOCUMENTED = {"_asdict", "_fields", "_replace", "_make", "_getframe", "_safe_indexing"}


def foreign_private_names(source):
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    defined |= {node.id for node in nodes if isinstance(node, ast.Name)}
    defined |= {node.attr for node in attributes if getattr(node.value, "id", "") == "self"}
    used = {node.attr for node in attributes} - defined
    used |= {node.name.rpartition(".")[2] for node in nodes if isinstance(node, ast.alias)}
    return {name for name in used if name[0] == "_" and name[:2] != "__"} - DOCUMENTED


def test_no_module_reaches_into_the_private_names_of_another():
    assert foreign_private_names("from a import _b\nc._d\ndef _e(): c._e") == {"_b", "_d"}
    files = [*ROOT.glob("cia_graph/**/*.py"), *ROOT.glob("scripts/**/*.py")]
    found = {str(path): foreign_private_names(path.read_text("utf-8")) for path in files}
    assert {path: names for path, names in found.items() if names} == {}
