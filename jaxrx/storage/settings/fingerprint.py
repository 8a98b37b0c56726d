"""A digest of a user's code, so that a run notices when what it computes has changed.

It covers a function's or a class's instructions, and all that they reach by name: helpers, globals,
closures, defaults and the user's other modules. Comments, docstrings and line numbers do not count.
Libraries count by their names alone. A file that the code reads while it runs is not seen.
"""

import dis
import functools
import hashlib
import importlib
import inspect
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from enum import Enum
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import equinox as eqx
import jax
import numpy as np

_LIBRARIES = {"jaxrx", "jax", "jaxlib", "jaxtyping", "equinox", "optax", "numpy", "scipy"}
_INSTALLED = tuple({sysconfig.get_path("purelib"), sysconfig.get_path("platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.dtype, PurePath)
_DEEPEST = 60  # objects within objects


class _Known(NamedTuple):
    state: str  # of the code and its data, when a run last ended
    digest: str


_known: WeakKeyDictionary[Any, _Known] = WeakKeyDictionary()
_in_use: ContextVar[set[Any] | None] = ContextVar("code in use", default=None)


def fingerprint(code: Any) -> str | None:
    """The digest of a user's function or class, or None for a library's.

    If the same object had another digest before, a helper or a global was changed in this process.
    JAX would go on running what it compiled from the old one, so its caches are cleared.
    """
    if _package(code) in _LIBRARIES or _package(code) in sys.stdlib_module_names:
        return None
    in_use, known = _in_use.get(), _known.get(code)
    if known is None or code not in (in_use or ()):
        state = _state(code)
        if known is None or known.state != state:
            if known is not None:
                eqx.clear_caches()
                jax.clear_caches()
            known = _known[code] = _Known(state, state)
    if in_use is not None:
        in_use.add(code)
    return known.digest


@contextmanager
def running(find: Callable[[], object]) -> Iterator[None]:
    """Hold the digests that `find` asks for as they are now.

    What the code does to its own data meanwhile, such as filling a cache, is no change to it.
    """
    if _in_use.get() is not None:
        find()
        yield
        return
    in_use: set[Any] = set()
    token = _in_use.set(in_use)
    try:
        find()
        yield
    finally:
        _in_use.reset(token)
        for code in in_use:
            _known[code] = _known[code]._replace(state=_state(code))


def _state(code: Any) -> str:
    return hashlib.sha256(repr(_Reader(_package(code)).read(code)).encode()).hexdigest()[:16]


def _package(code: Any) -> str:
    """Where it was written. A decorator may have given a user's function a library's name."""
    written = getattr(code, "__globals__", {}).get("__name__") or ""
    packages = [each.partition(".")[0] for each in (getattr(code, "__module__", "") or "", written)]
    own = (each for each in packages if each and each not in _LIBRARIES | sys.stdlib_module_names)
    return next(own, packages[0])


class _Reader:
    """Turns an object into nested plain values, which have the same repr in every process."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: dict[int, tuple[int, Any]] = {}  # the objects are held, so no id is used again
        self._depth = 0

    def read(self, value: Any) -> Any:
        if isinstance(value, Enum):
            return value.name, self.read(value.value)
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._array(value)
        if isinstance(value, tuple):
            return [self.read(item) for item in value]
        if isinstance(value, Set):
            return sorted(repr(_Reader(self._package).read(item)) for item in value)
        if id(value) in self._seen or self._depth > _DEEPEST:
            return "seen", self._seen.get(id(value), (None,))[0]
        self._seen[id(value)] = len(self._seen), value
        self._depth += 1
        try:
            return self._composite(value)
        finally:
            self._depth -= 1

    def _composite(self, value: Any) -> Any:
        if isinstance(value, list):
            return self.read(tuple(value))
        if isinstance(value, dict):
            return self.read(tuple(value.items()))
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, functools.partial):
            return self.read((value.func, value.args, value.keywords))
        if isinstance(value, property):
            return self.read(value.fget)
        if isinstance(value, functools.cached_property):
            return self.read(value.func)
        if inspect.ismethod(value):
            return self.read((value.__func__, value.__self__))
        return self._instance(value)

    def _array(self, value: Any) -> Any:
        if isinstance(value, jax.core.Tracer):
            return "tracer"
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        if array.dtype == object:
            return self.read(array.tolist())
        return array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()

    def _instance(self, value: Any) -> Any:
        """Of a library's object, only what it wraps or holds as a pytree, and no cache."""
        kind = type(value)
        if self._is_own(kind.__module__):
            slots = {name: getattr(value, name, None) for name in getattr(kind, "__slots__", ())}
            return self.read((kind, slots, dict(getattr(value, "__dict__", {}))))
        if isinstance(value, eqx.Module):
            fields = {name: getattr(value, name, None) for name in value.__dataclass_fields__}
            return self.read(fields)
        if callable(value) or isinstance(value, staticmethod | classmethod):
            inner = getattr(value, "__wrapped__", None) or getattr(value, "pyfunc", None)
            return getattr(value, "__name__", kind.__qualname__), self.read(inner)
        if kind.__name__ in ("SimpleNamespace", "Namespace"):
            return self.read(vars(value))
        if isinstance(value, Mapping) and kind.__module__ != "os":
            return self.read(dict(value))
        leaves = [leaf for leaf in jax.tree.leaves(value) if leaf is not value]
        return kind.__qualname__, self.read(tuple(leaves))

    def _class(self, kind: type) -> Any:
        if not self._is_own(kind.__module__):
            return kind.__qualname__
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if not name.startswith(("__", "_abc_")) or _is_written(member)
        }
        return self.read((members, kind.__bases__))

    def _function(self, function: FunctionType) -> Any:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is still empty
                cells.append(cell.cell_contents)
        if not self._is_own(function.__globals__.get("__name__")):
            inner = [getattr(function, "__wrapped__", None), *cells]  # as a decorator holds them
            own = [each for each in inner if callable(each) and self._is_own(_package(each))]
            return function.__qualname__, self.read(tuple(own))
        codes = list(_nested(function.__code__))
        names = list(dict.fromkeys(name for code in codes for name in code.co_names))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        loaded = dict.fromkeys(s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        used = [function.__globals__[name] for name in loaded if name in function.__globals__]
        used += [*cells, *self._imports(function, steps)]
        body = [
            (step.opname, None if isinstance(step.argval, CodeType) else self.read(step.argval))
            for step in steps
            if step.opname not in ("NOP", "EXTENDED_ARG")
        ]
        arguments = function.__code__.co_varnames, function.__defaults__, function.__kwdefaults__
        return body, self.read((arguments, tuple(used), tuple(self._attributes(used, names))))

    def _imports(self, function: FunctionType, steps: list[dis.Instruction]) -> Iterator[Any]:
        """The modules that a function imports in its body."""
        for place, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                with suppress(Exception):  # the function itself will report that
                    name = "." * steps[place - 2].argval + step.argval
                    yield importlib.import_module(name, function.__globals__.get("__package__"))

    def _attributes(self, used: list[Any], names: list[str]) -> Iterator[Any]:
        """What the user's modules among `used`, and modules within them, hold under these names."""
        modules = [each for each in used if isinstance(each, ModuleType)]
        for module in modules:
            if self._is_own(module.__name__):
                for member in (vars(module)[name] for name in names if name in vars(module)):
                    if not isinstance(member, ModuleType):
                        yield member
                    elif member not in modules:
                        modules.append(member)

    def _is_own(self, module: str | None) -> bool:
        """Whether a module is the user's: in the package of the code, or else not installed."""
        package = (module or "").partition(".")[0]
        if package == self._package:
            return True
        if package in _LIBRARIES or package in sys.stdlib_module_names:
            return False
        file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
        return not file.startswith(_INSTALLED) and "site-packages" not in file


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_written(member: Any) -> bool:
    """Whether a special member of a class is a method of the user's, and not a dataclass's."""
    function = inspect.unwrap(getattr(member, "method", member))
    return (
        isinstance(function, FunctionType) and "__create_fn__" not in function.__code__.co_qualname
    )
