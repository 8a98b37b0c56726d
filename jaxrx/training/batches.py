"""The compiled part of training: simulate a batch, and score it or differentiate its loss.

A batch is a few groups of frames, each at one SNR. A group's frames follow from the seed and its
number alone, and its gradient comes back by itself, so the devices can share the groups in any way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import ArrayLike, Float, Integer, UInt32

from jaxrx.common import devices
from jaxrx.link import Frame, Link
from jaxrx.noise import Noise
from jaxrx.receivers import TurboReceiver
from jaxrx.training.losses import Loss, Score
from jaxrx.training.parameters import Offsets, moved

TRAINING, VALIDATION = 2**32 - 1, 2**32 - 2  # streams of frames that `evaluate` never reaches

Gradients = Float[np.ndarray, "groups parameters"]


class Batch(NamedTuple):
    """For each group: the index of its SNR, its score, and on request its loss's gradient."""

    snr: Integer[np.ndarray, " groups"]
    score: Score
    gradients: Gradients | None


class Batches:
    """An endless sequence of batches of about `size` frames, which take the SNRs in turn.

    The `factors` take both the noise and the receiver to each SNR.
    """

    _group_tones = 2**12  # a group's backward pass stays in a core's cache

    def __init__(
        self,
        receiver: TurboReceiver,
        noise: Noise,
        factors: Float[np.ndarray, " snrs"],
        loss: Loss,
        size: int,
        seed: int,
        stream: int,
    ) -> None:
        link, self._mesh = receiver.link, devices.frame_mesh()
        self.groups = -(-size // max(self._group_tones // (link.symbols_per_frame * link.tones), 1))
        self._group_size = -(-size // self.groups)
        self.symbols = self.groups * self._group_size * link.grid.data_count
        self._factors, self._loss = factors, loss
        seeds = np.array([seed, stream], np.uint32)
        self._receiver, self._source = devices.replicate(
            (receiver, (link, noise, seeds)), self._mesh
        )

    def run(self, index: int, offsets: Offsets, *, differentiate: bool = False) -> Batch:
        """The batch with this index, under the receiver moved by `offsets`."""
        mesh = self._mesh
        numbers = index * self.groups + np.arange(-(-self.groups // mesh.size) * mesh.size)
        snr = numbers % len(self._factors)
        groups = self._frames(numbers, self._factors[snr]), devices.shard(self._factors[snr], mesh)
        task = self._receiver, np.asarray(offsets)
        scored = score_groups(task, groups, self._loss, differentiate, mesh)
        return jax.tree.map(lambda rows: rows[: self.groups], Batch(snr, *devices.gather(scored)))

    def _frames(
        self, numbers: Integer[np.ndarray, " groups"], factors: Float[np.ndarray, " groups"]
    ) -> Frame:
        groups = devices.shard((numbers.astype(np.uint32), factors), self._mesh)
        return _simulate(self._source, groups, self._group_size, self._mesh)


@eqx.filter_jit
def _simulate(
    source: tuple[Link, Noise, UInt32[ArrayLike, "2"]],
    groups: tuple[UInt32[ArrayLike, " groups"], Float[ArrayLike, " groups"]],
    size: int,
    mesh: Mesh,
) -> Frame:
    """`size` frames for each group, given by its number and the factor on its noise."""

    def simulate(source: Any, group: Any) -> Frame:
        (link, noise, (seed, stream)), (number, factor) = source, group
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), stream), number)
        scaled = noise.scaled(factor)
        return jax.vmap(lambda key: link.simulate(key, scaled))(jax.random.split(key, size))

    return _for_each_group(simulate, mesh, source, groups)


@eqx.filter_jit
def score_groups(
    task: tuple[TurboReceiver, Offsets],
    groups: tuple[Frame, Float[ArrayLike, " groups"]],
    loss: Loss,
    differentiate: bool,
    mesh: Mesh,
) -> tuple[Score, Gradients | None]:
    """The score of each group, given by its frames and the factor on its noise."""

    def score(task: Any, group: Any) -> tuple[Score, Gradients | None]:
        (receiver, offsets), (frames, factor) = task, group

        def at(offsets: Offsets) -> Score:
            return loss(moved(receiver, offsets).scaled(factor), frames)

        if not differentiate:
            return at(offsets), None
        value, gradient = jax.value_and_grad(lambda offsets: at(offsets).loss)(offsets)
        return Score(value, np.nan * value), gradient  # a step counts no errors

    return _for_each_group(score, mesh, task, groups)


def _for_each_group(
    function: Callable[[Any, Any], Any], mesh: Mesh, common: Any, groups: Any
) -> Any:
    """A CPU takes its groups one after another, and an accelerator all at once."""

    def on_one_device(common: Any, groups: Any) -> Any:
        if devices.is_cpu_path():
            return jax.lax.map(lambda group: function(common, group), groups)
        return jax.vmap(lambda group: function(common, group))(groups)

    return devices.on_each_device(on_one_device, mesh, common, groups)
