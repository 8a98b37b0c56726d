"""Keeping BLAS to one thread, where its products are small and the other cores have work."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Long after each product, BLAS's other threads would spin and wait for the next."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield
