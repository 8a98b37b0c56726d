"""Streams of samples that are made from others."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrx.captures.capture import Capture, SampleStream
from jaxrx.common.errors import InputError


class ChannelStack:
    """A `SampleStream` of captures that were recorded together, in blocks ``[channels, n]``.

    Its other attributes are those of the first capture.
    """

    def __init__(self, captures: Sequence[Capture]) -> None:
        self._captures = captures

    def __getattr__(self, name: str) -> Any:
        return getattr(self._captures[0], name)

    def blocks(self) -> Iterator[np.ndarray]:
        """The samples in order. A bad one ends all channels, at its place."""
        each = [capture.blocks() for capture in self._captures]
        for rows in zip(*each, strict=True):
            lengths = [len(row) for row in rows]
            yield np.stack([row[: min(lengths)] for row in rows])
            if min(lengths) < max(lengths):
                next(each[lengths.index(min(lengths))])  # which raises its error


@dataclass(frozen=True)
class Branch:
    """One of the streams that `split` gives. It has the attributes of its `source`."""

    source: SampleStream
    samples: Iterator[np.ndarray]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.source, name)

    def blocks(self) -> Iterator[np.ndarray]:
        """The samples in order, once."""
        return self.samples


def split(source: SampleStream, blocks: Iterator[np.ndarray], count: int) -> list[Branch]:
    """Streams that each give all the `blocks` of a `source`, which are read once.

    A block is held until all have taken it, so they should be read in step.
    """
    queues: list[deque[np.ndarray | InputError | None]] = [deque() for _ in range(count)]

    def branch(own: deque[np.ndarray | InputError | None]) -> Iterator[np.ndarray]:
        while True:
            if not own:
                try:
                    item: np.ndarray | InputError | None = next(blocks, None)
                except InputError as error:
                    item = error
                for queue in queues:
                    queue.append(item)
            if isinstance(item := own.popleft(), InputError):
                raise item
            if item is None:
                return
            yield item

    return [Branch(source, branch(own)) for own in queues]
