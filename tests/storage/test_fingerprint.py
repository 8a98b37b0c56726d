"""Which edits of a user's code change its digest."""

import subprocess
import sys
from types import ModuleType

import pytest

from jaxrx.storage.settings.fingerprint import fingerprint, running

SOURCE = '''
import functools
import equinox as eqx, jax, numpy as np
import my_tools

GAIN, TABLE, SETTINGS, UNUSED = 2.0, np.arange(3), {"level": 1, "names": {"a", "b"}}, 5

def logged(function):
    @functools.wraps(function)
    def wrapper(x):
        return +function(x)
    return wrapper

@jax.jit
def jitted(x):
    return x * GAIN

@eqx.filter_jit
def filtered(x, offset=7):
    return x - offset

@functools.cache
def cached(n):
    return cached(n - 1) if n else 11

def times(factor):
    return lambda x: factor * x

class Base(eqx.Module):
    def __call__(self, x):
        return x ** 4

class Network(Base):
    weights: jax.Array

    @property
    def size(self):
        return 13

    @staticmethod
    def shift():
        return 17

NETWORK, thrice = Network(np.ones(2)), times(3)

@logged
def mine(x):
    """A receiver."""
    from my_lazy import LAZY
    parts = [TABLE[i] + my_tools.helper(x) for i in range(SETTINGS["level"])]
    return jitted(x), filtered(x), cached(1), NETWORK(x), thrice(x), parts, np.sin(x), LAZY
'''
MODULES = {
    "my_tools": "def helper(x): return x / 19\ndef other(): return 23",
    "my_lazy": "LAZY = 29",
}


def define(monkeypatch, old="", new=""):
    for name, text in (MODULES | {"my_receiver": SOURCE}).items():
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        exec(text.replace(old, new) if old else text, vars(module))
    return module


@pytest.mark.parametrize(
    "edit",
    [
        *[("2.0", "2.5"), ("arange(3)", "arange(4)"), ('"level": 1', '"level": 2'), ('"b"', '"c"')],
        *[("+function", "-function"), ("x * GAIN", "x / GAIN"), ("offset=7", "offset=8")],
        *[("11", "12"), ("times(3)", "times(4)"), ("** 4", "** 5"), ("13", "14"), ("17", "18")],
        *[("ones(2)", "zeros(2)"), ("np.sin", "np.cos"), ("19", "20"), ("29", "30")],
    ],
    ids=lambda edit: edit[1],
)
def test_all_that_a_function_reaches_counts(monkeypatch, edit):
    assert fingerprint(define(monkeypatch).mine) != fingerprint(define(monkeypatch, *edit).mine)


@pytest.mark.parametrize(
    "edit",
    [("}, 5", "}, 6"), ("A receiver.", "Mine."), ("def times", "# new\n\ndef times"), ("23", "24")],
    ids=lambda edit: edit[1],
)
def test_comments_and_unused_names_do_not(monkeypatch, edit):
    assert fingerprint(define(monkeypatch).mine) == fingerprint(define(monkeypatch, *edit).mine)


def test_another_process_finds_the_same_digest(monkeypatch, tmp_path):
    for name, text in (MODULES | {"my_receiver": SOURCE}).items():
        (tmp_path / f"{name}.py").write_text(text)
    program = (
        f"import sys; sys.path.append({str(tmp_path)!r}); import my_receiver\n"
        f"from {fingerprint.__module__} import fingerprint; print(fingerprint(my_receiver.mine))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.strip() == fingerprint(define(monkeypatch).mine)


def test_what_a_run_does_to_the_code_s_own_data_is_no_edit():
    memo = {}

    def mine():
        memo["table"] = 1

    before = fingerprint(mine)
    with running(lambda: fingerprint(mine)):
        mine()
        assert fingerprint(mine) == before
    assert fingerprint(mine) == before
