"""Stopping between steps, so that what is saved is whole and all hosts stop together."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_ECHO_SECONDS = 1.0  # a launcher may pass one Ctrl-C on twice


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into an event; a later one interrupts at once.

    A program that has its own handler, or that runs this in a thread, is left alone.
    """
    pressed, pressed_at = threading.Event(), 0.0
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        nonlocal pressed_at
        if not pressed_at:
            pressed_at = time.monotonic()
            pressed.set()
        elif time.monotonic() > pressed_at + _ECHO_SECONDS:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
