"""Which of the firmware's names nothing outside it can ask for, and where they meet each other."""

import ast
import builtins
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

_PRIVATE = re.compile(r"_[^_]")
# No release has offered the names in these, although their own names are plain.
_INTERNAL_MODULES = {"polling", "recovery", "salvage"}
_DEFINITIONS = (ast.FunctionDef, ast.ClassDef, ast.Lambda)


def internal(ours: dict[str, ast.Module], others: list[ast.Module]) -> set[str]:
    """`ours` go by their paths. `others` are the launcher and the user's plug-ins."""
    names = {name for scope in scopes(ours.values()) for name in scope} - set(dir(builtins))
    for tree in others:
        names -= set(re.findall(r"\w+", ast.unparse(tree)))
    offered: set[str] = set()
    for path, tree in ours.items():
        parts = PurePosixPath(path).with_suffix("").parts
        names -= {*parts, *_asked_for(tree)}
        if not any(_PRIVATE.match(part) or part in _INTERNAL_MODULES for part in parts):
            offered.update(_offered(tree))
    for tree in ours.values():  # a public module may pass on a private one's class
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and node.name in offered:
                names -= set(_offered(node))
    return {name for name in names - offered if not name.startswith("__")}


def scopes(trees: Iterable[ast.Module]) -> Iterator[set[str]]:
    """The names of each module, of each function's arguments, and of each class with its bases."""
    classes: dict[str, list[ast.ClassDef]] = defaultdict(list)
    for tree in trees:
        nodes = list(ast.walk(tree))
        declared = (name for node in nodes if isinstance(node, ast.Global) for name in node.names)
        yield {*_bound(tree), *declared}
        for node in nodes:
            if isinstance(node, ast.arguments):
                yield set(_arguments(node))
            elif isinstance(node, ast.ClassDef):
                classes[node.name].append(node)
    for name in classes:
        family, found = set(), [name]
        while found:
            family.add(found[-1])
            bases = [base for each in classes.get(found.pop(), ()) for base in each.bases]
            found += {ast.unparse(base).rpartition(".")[2] for base in bases} - family
        yield {n for each in family for node in classes.get(each, ()) for n in _members(node)}


def _bound(scope: ast.AST) -> Iterator[str]:
    """What a module's or a class's own statements define."""
    for node in ast.iter_child_nodes(scope):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                yield name
            case ast.Name(id=name, ctx=ast.Store()) | ast.ExceptHandler(name=str(name)):
                yield name
            case ast.alias():
                yield node.asname or node.name.partition(".")[0]
        if not isinstance(node, _DEFINITIONS):
            yield from _bound(node)


def _members(of: ast.ClassDef) -> Iterator[str]:
    """An attribute that is set from outside is among these too, as mypy sees to that."""
    yield from _bound(of)
    for node in ast.walk(of):
        match node:
            case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                yield node.attr


def _arguments(of: ast.arguments) -> Iterator[str]:
    return (each.arg for each in (*of.posonlyargs, *of.args, *of.kwonlyargs))


def _offered(scope: ast.Module | ast.ClassDef) -> Iterator[str]:
    """The public names of a public module, with their members and arguments."""
    own = _members(scope) if isinstance(scope, ast.ClassDef) else _bound(scope)
    imported = {
        each.asname or each.name
        for each in ast.walk(scope)
        if isinstance(each, ast.alias) and each.asname != each.name
    }
    yield from (name for name in own if not _PRIVATE.match(name) and name not in imported)
    for node in scope.body:
        if isinstance(node, ast.ClassDef) and not _PRIVATE.match(node.name):
            yield from _offered(node)
        elif isinstance(node, ast.FunctionDef) and not _PRIVATE.match(node.name):
            yield from _arguments(node.args)


def _asked_for(tree: ast.Module) -> Iterator[str]:
    """Names that a string, a keyword or MicroPython's own code may stand for."""
    foreign = set(_foreign_imports(tree))
    yield from foreign
    for node in ast.walk(_without_annotations(tree)):
        match node:
            case ast.Constant(value=str(text)):
                yield from text.split(".")
            case ast.keyword(arg=str(name)):
                yield name
            case ast.Attribute(attr=name) if ast.unparse(node).partition(".")[0] in foreign:
                yield name
            # One plain word may be a method of a list, a UART or a file system.
            case ast.Attribute(attr=name) if name.isalnum() and name.islower():
                yield name
            case ast.ClassDef():
                methods = (each.name for each in node.body if isinstance(each, ast.FunctionDef))
                yield from (name for name in methods if name.isalnum())
                if any(ast.unparse(base).endswith(("Error", "Exception")) for base in node.bases):
                    yield node.name  # it is shown to the user


def _foreign_imports(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for each in node.names:
                module = node.module if isinstance(node, ast.ImportFrom) else each.name
                if (module or "").partition(".")[0] not in ("rtubridge", "typing"):
                    yield from (each.name, each.asname or each.name)


def _without_annotations(tree: ast.Module) -> ast.Module:
    """A board never evaluates them, so the strings in them name nothing."""
    bare = ast.parse(ast.unparse(tree))
    for node in ast.walk(bare):
        if isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, ast.FunctionDef):
            node.returns = None
        elif isinstance(node, ast.AnnAssign):
            node.annotation = ast.Constant(None)
    return bare
