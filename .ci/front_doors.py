"""An import-linter contract: a package is entered through its `__init__`, and nowhere else."""

import ast
import re
from pathlib import Path

from importlinter import Contract, ContractCheck, output

NAMED_TUPLE = {"_replace", "_asdict", "_fields"}
# docs/architecture.md says why.
AIOMQTT = {"_client", "_sock_close", "_handle_publish", "_in_packet", "_disconnected"}


def _trespassing_imports(graph):
    """A module may import from its own package and from those around it, or a whole package."""
    for importer in graph.modules:
        for imported in graph.find_modules_directly_imported_by(importer):
            home = imported.rpartition(".")[0]
            is_package = bool(graph.find_children(imported))
            # The connectors' own __init__ is for users, so each connector is a neighbour itself.
            is_open = is_package and home == "streamdi.connectors"
            if home and not is_open and not f"{importer}.".startswith(f"{home}."):
                yield f"{importer} imports {imported}"


def _declared(node):
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        return node.name
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return node.id
    if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and _is_own(node):
        return node.attr
    return None


def _is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def _trespassing_attributes(root):
    """Another object's underscore attribute must be one that this package declares."""
    for folder in {path.parent for path in root.rglob("*.py")}:
        nodes = [
            (path, node)
            for path in [*folder.glob("*.py"), *folder.glob("*.pyi")]
            for node in ast.walk(ast.parse(path.read_text()))
        ]
        allowed = {_declared(node) for _, node in nodes} | NAMED_TUPLE | AIOMQTT
        for path, node in nodes:
            if isinstance(node, ast.Attribute) and not _is_own(node) and node.attr not in allowed:
                is_private = bool(re.match("_[a-z]", node.attr))
                yield from [f"{path}:{node.lineno} touches {ast.unparse(node)}"] * is_private


class FrontDoors(Contract):
    def check(self, graph, verbose):
        found = [*_trespassing_imports(graph), *_trespassing_attributes(Path("streamdi"))]
        return ContractCheck(kept=not found, metadata={"found": sorted(found)})

    def render_broken_contract(self, check):
        for line in check.metadata["found"]:
            output.print_error(line)
