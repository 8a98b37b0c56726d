"""How many frames a device receives at once, to fit its memory. No count depends on it."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import jax

from jaxrx.common import devices
from jaxrx.common.errors import InputError

Outcome = TypeVar("Outcome")

_USABLE = 0.7  # of the free memory; the rest is for fragmentation and for libraries' workspaces


def usable_memory() -> int | None:
    """The bytes that a program may take on one device, or None if that is unknown."""
    local = jax.local_devices()
    reports = [device.memory_stats() or {} for device in local]
    if all("bytes_limit" in report for report in reports):
        free = min(report["bytes_limit"] - report.get("bytes_in_use", 0) for report in reports)
        return int(_USABLE * free)
    with suppress(AttributeError, OSError, ValueError):  # CPU devices share the host's memory
        return int(_USABLE * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / len(local))
    return None


def fitting_batch(compile_for: Callable[[int], Any], batch: int, pool: int) -> int:
    """`batch`, halved as often as the compiler's own estimate of the program's memory asks.

    `compile_for` gives the compiled program for a batch, which stays a multiple of `pool`.
    """
    budget = devices.from_first_host(usable_memory)
    while budget is not None and batch > pool:
        try:
            estimate = compile_for(batch).memory_analysis()
        except jax.errors.JaxRuntimeError as error:  # a TPU's compiler refuses what cannot fit
            if not _is_out_of_memory(error):
                raise
            batch = _half(batch, pool)
            continue
        needed = estimate.temp_size_in_bytes + estimate.output_size_in_bytes if estimate else 0
        if needed <= budget:
            break
        while needed > budget and batch > pool:  # memory goes nearly in proportion to the batch
            batch, needed = _half(batch, pool), needed // 2
    return batch


def halving(run: Callable[[int], Outcome], batch: int, pool: int, what: str) -> tuple[Outcome, int]:
    """``run(batch)``, tried again with half the batch while memory runs out; and the batch used."""
    while True:
        failure = None
        try:
            outcome = jax.block_until_ready(run(batch))
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            if not _is_out_of_memory(error):
                raise
            failure = error.with_traceback(None)  # whose frames would hold on to their arrays
        if not devices.on_any_host(failure is not None)[0]:
            return outcome, batch
        if batch <= pool:
            frames = "one frame" if pool == 1 else f"one pool of {pool:,} frames"
            raise InputError(
                f"{what} runs out of memory on {frames}; use a shorter frame, or a device with "
                "more memory"
            ) from failure
        batch = _half(batch, pool)


def _half(batch: int, pool: int) -> int:
    return max(batch // pool // 2, 1) * pool


def _is_out_of_memory(error: Exception) -> bool:
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text
