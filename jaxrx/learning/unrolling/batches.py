"""The compiled part of training: simulate a batch, and score it or differentiate its loss.

A batch is a few groups of frames, each at one SNR. A group's frames follow from the seed and its
number alone, and its gradient comes back by itself, so the devices can share the groups in any way.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Integer, UInt32

from jaxrx import devices
from jaxrx.learning.unrolling.losses import Loss, Score
from jaxrx.learning.unrolling.parameters import Offsets, moved
from jaxrx.noise import Noise
from jaxrx.receivers import TurboReceiver

_GROUP_TONES = 2**12  # a group's backward pass stays in a core's cache
TRAINING, VALIDATION = 2**32 - 1, 2**32 - 2  # streams of frames that `evaluate` never reaches


class Source(NamedTuple):
    """All that stays the same from batch to batch. The `factors` take the noise to each SNR."""

    receiver: TurboReceiver
    noise: Noise
    factors: Float[Array, " snrs"]
    seed: UInt32[np.ndarray, ""]
    stream: UInt32[np.ndarray, ""]


class Batch(NamedTuple):
    """For each group: the index of its SNR, its score, and on request its loss's gradient."""

    snr: Integer[np.ndarray, " groups"]
    score: Score
    gradient: Float[np.ndarray, "groups parameters"] | None


class Batches:
    """An endless sequence of batches of about `size` frames, which take the SNRs in turn."""

    def __init__(self, source: Source, loss: Loss, size: int) -> None:
        link = source.receiver.link
        most = max(_GROUP_TONES // (link.symbols_per_frame * link.tones), 1)
        self.groups = -(-size // most)
        self.group_size = -(-size // self.groups)
        self.symbols = self.groups * self.group_size * link.symbols_per_frame * len(link.plan.data)
        self._mesh, self._loss = devices.frame_mesh(), loss
        self._source = devices.replicate(source, self._mesh)

    def run(self, index: int, offsets: Offsets, *, differentiate: bool = False) -> Batch:
        """The batch with this index, under the receiver moved by `offsets`."""
        padded = -(-self.groups // self._mesh.size) * self._mesh.size
        numbers = np.arange(padded, dtype=np.uint32) + np.uint32(index * self.groups)
        batch = run_groups(
            (self._source, np.asarray(offsets)),
            devices.shard(numbers, self._mesh),
            self._loss,
            self.group_size,
            differentiate,
            self._mesh,
        )
        return jax.tree.map(lambda rows: rows[: self.groups], devices.gather(batch))


@eqx.filter_jit
def run_groups(
    task: tuple[Source, Offsets],
    numbers: UInt32[Array, " groups"],
    loss: Loss,
    size: int,
    differentiate: bool,
    mesh: Mesh,
) -> Batch:
    """The groups with these numbers, of `size` frames each."""

    def run(task: Any, numbers: Array) -> Batch:
        source, offsets = task
        stream = jax.random.fold_in(jax.random.key(source.seed), source.stream)

        def group(number: Any) -> Batch:
            snr = number % len(source.factors)
            keys = jax.random.split(jax.random.fold_in(stream, number), size)
            noise = source.noise.scaled(source.factors[snr])
            frames = jax.vmap(lambda key: source.receiver.link.simulate(key, noise))(keys)

            def score(offsets: Offsets) -> Score:
                return loss(moved(source.receiver, offsets).scaled(source.factors[snr]), frames)

            if not differentiate:
                return Batch(snr, score(offsets), None)
            values, gradient = jax.value_and_grad(score, has_aux=True)(offsets)
            return Batch(snr, Score(*values), gradient)

        side_by_side = None if jax.default_backend() == "cpu" else len(numbers)
        return jax.lax.map(group, numbers, batch_size=side_by_side)

    return devices.on_each_device(run, mesh, task, numbers)
