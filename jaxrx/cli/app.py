"""The list of commands, and what they all do on the way in and out."""

import gc
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

from jaxrx.cli import console
from jaxrx.cli.cache import keep_compiled_code
from jaxrx.cli.check import check
from jaxrx.cli.demo import demo
from jaxrx.cli.evaluate import evaluate
from jaxrx.cli.fit import fit
from jaxrx.cli.inspect import inspect
from jaxrx.cli.receive import receive
from jaxrx.cli.sweep import sweep
from jaxrx.cli.train import train
from jaxrx.cli.transmit import transmit
from jaxrx.common.errors import InputError

COMMANDS: tuple[Callable[..., Any], ...] = (
    demo,
    inspect,
    fit,
    train,
    evaluate,
    sweep,
    transmit,
    receive,
    check,
)

_MISTAKE, _INTERRUPTED, _PIPE_CLOSED, _TERMINATED = 2, 130, 141, 143
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a user's mistake, 130 after Ctrl-C."""
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    tokens = ["./-" if token == "-" else token for token in tokens]  # the same path, and no option
    try:
        command, bound, _ = _app().parse_args(tokens, print_error=False, exit_on_error=False)
        keep_compiled_code()
        if arguments is None:  # importing and tracing make objects that live on: collect less often
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
            return command(*bound.args, **bound.kwargs) or 0
    except CycloptsError as error:
        console.error(_usage_message(error, tokens))
        return _MISTAKE
    except InputError as error:
        console.error(str(error))
        return _MISTAKE
    except _Terminated:
        console.error("terminated")
        return _TERMINATED
    except KeyboardInterrupt:
        console.error("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # its reader has all that it wants, as after `| head`
        return _PIPE_CLOSED


class _Terminated(KeyboardInterrupt):
    """SIGTERM has come."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Let SIGTERM raise, so that a command saves what it has and removes its temporary files."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # `timeout` sends it twice
        raise _Terminated

    is_main = threading.current_thread() is threading.main_thread()
    if is_ours := is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _app() -> App:
    app = App(
        name="jaxrx",
        help="A differentiable OFDM receiver for impulsive noise.",
        help_format="plaintext",  # Markdown takes a tenth of a second to import
        default_parameter=Parameter(negative=()),
    )
    for place, command in enumerate(COMMANDS):
        app.command(sort_key=place, help_format="markdown")(command)
    return app


def _usage_message(error: CycloptsError, tokens: list[str]) -> str:
    cause = str(error)
    if isinstance(error, UnusedCliTokensError):
        cause = f"Unexpected argument: {' '.join(error.unused_tokens or ())}."
    named = [command.__name__ for command in COMMANDS if [command.__name__] == tokens[:1]]
    return f"{cause} See '{' '.join(['jaxrx', *named])} --help'."
