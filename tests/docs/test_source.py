"""The source reads as one whole: a class's name is its own, and the public API is documented."""

import ast
import dataclasses
import enum
import inspect
import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import pytest

import jaxrx

SOURCE = Path(jaxrx.__file__).parent


def nodes(kind):
    for path in sorted(SOURCE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield path.relative_to(SOURCE).as_posix(), node


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for file, node in nodes(ast.ClassDef):
        files[node.name].append(file)
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}


def test_no_module_imports_another_s_private_name():
    """Ruff's rule for this passes over imports within a package."""
    imported = [(file, alias.name) for file, node in nodes(ast.ImportFrom) for alias in node.names]
    assert [(file, name) for file, name in imported if re.match("_[^_]", name)] == []


def section(doc, *titles):
    found = re.findall(rf"^(?:{'|'.join(titles)}):\n((?:    .*\n?|\n)+)", doc, flags=re.M)
    return "".join(found)


def lacks(function, doc, titles=("Args",)):
    """The arguments, and the result, that a docstring leaves out.

    One that is a single paragraph may name them in it, and say what is returned.
    """
    if not doc:
        return ["a docstring"]
    signature, prose = inspect.signature(function), doc.split("\n\n>>>")[0]
    names = [name for name in signature.parameters if not re.match("self$|cls$|_", name)]
    if "\n\n" not in prose and len(names) <= 1:
        return [name for name in names if f"`{name}`" not in prose]
    listed = re.findall(
        r"\w+", " ".join(re.findall(r"^    (\S[^:\n]*):", section(doc, *titles), re.M))
    )
    missing = [name for name in names if name not in listed]
    returns = signature.return_annotation not in (None, "None", inspect.Signature.empty)
    return missing + ["Returns"] * (returns and not section(doc, "Returns", "Yields"))


def gaps(name):
    """What is undocumented of a public function, or of a class and its methods."""
    value = getattr(jaxrx, name)
    if not inspect.isclass(value):
        yield name, lacks(value, inspect.getdoc(value))
        return
    doc = "\n\n".join(inspect.cleandoc(base.__doc__ or "") for base in ours(value))
    if not issubclass(value, enum.Enum | Exception) and not inspect.isabstract(value):
        has_init = dataclasses.is_dataclass(value) or any(
            "__init__" in vars(b) for b in ours(value)
        )
        if has_init:
            yield (
                name,
                [x for x in lacks(value.__init__, doc, ("Args", "Attributes")) if x != "Returns"],
            )
    for base in ours(value):
        for key in vars(base):
            if key.startswith("_") and key != "__call__":
                continue
            member = getattr(value, key, None)
            if isinstance(member, property | cached_property):
                yield f"{base.__name__}.{key}", [] if docs(value, key) else ["a docstring"]
            elif inspect.isroutine(member):
                each = (lacks(member, doc) for doc in docs(value, key))
                yield f"{base.__name__}.{key}", min(each, key=len, default=["a docstring"])


def ours(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("jaxrx")]


def docs(kind, key):
    """A method's docstring, and those of the methods that it overrides."""
    found = (getattr(base, key).__doc__ for base in ours(kind) if key in vars(base))
    return [inspect.cleandoc(doc) for doc in found if doc]


def test_every_public_docstring_gives_its_arguments_and_result():
    found = {place: missing for name in jaxrx.__all__ for place, missing in gaps(name) if missing}
    assert found == {}


@pytest.mark.parametrize(
    ("doc", "missing"),
    [
        ("", ["a docstring"]),
        ("The sum of `a` and `b`.", ["a", "b", "Returns"]),
        ("Add.\n\nArgs:\n    a: one.\n\nReturns:\n    b: the sum.", ["b"]),
        ("Add.\n\nArgs:\n    a: one.\n    b: another.\n\nReturns:\n    The sum.", []),
    ],
)
def test_a_gap_is_noticed(doc, missing):
    def add(a, b) -> int: ...

    assert lacks(add, doc) == missing
