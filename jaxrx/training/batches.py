"""The compiled part of training: simulate a batch, and score it or differentiate its loss.

A batch is a few groups of frames, each at one SNR. A group's frames follow from the seed and its
number alone, and its gradient comes back by itself, so the devices can share the groups in any way.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, Integer, UInt32

from jaxrx.common import devices
from jaxrx.link import Frame, Link
from jaxrx.noise import Noise
from jaxrx.receivers import Receiver
from jaxrx.training.choices import sending_as
from jaxrx.training.losses import Loss, Score
from jaxrx.training.parameters import Learnable, Offsets

TRAINING, VALIDATION = 2**32 - 1, 2**32 - 2  # streams of frames that `evaluate` never reaches

Gradients = Float[np.ndarray, "groups parameters"]


class Task(NamedTuple):
    """What all batches of a run share.

    `sent` is the simulated link, or its traffic of packets. A batch has about `size` frames, and
    the `factors` take both the noise and the receiver to each SNR.
    """

    sent: Any
    receiver: Receiver
    parameters: Learnable
    factors: Float[np.ndarray, " snrs"]
    loss: Loss
    size: int
    seed: int


class Batch(NamedTuple):
    """For each group: the index of its SNR, its score, and on request its loss's gradient."""

    snr: Integer[np.ndarray, " groups"]
    score: Score
    gradients: Gradients | None


class _FrameSource(NamedTuple):
    link: Link
    noise: Noise
    seeds: UInt32[ArrayLike, "2"]

    def frames(self, number: Array, factor: Array, size: int) -> Frame:
        """Those of a group, with this factor on its noise."""
        seed, stream = self.seeds  # type: ignore[misc]
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), stream), number)
        noise = self.noise.scaled(factor)
        return jax.vmap(lambda key: self.link.simulate(key, noise))(jax.random.split(key, size))


@dataclass(frozen=True)
class OnFrames:
    """The score of a group that is given by its frames, and the factor on their noise."""

    loss: Loss

    def __call__(self, receiver: Receiver, _: Any, group: Any) -> Score:
        frames, factor = group
        return self.loss(receiver.scaled(factor), frames)


@dataclass(frozen=True)
class _EndToEnd:
    """The score of a group that is given by its number, and sent as the receiver now expects it.

    The noise follows the signal's mean power, which is the same as holding that power fixed.
    """

    loss: Loss
    size: int

    def __call__(self, receiver: Receiver, simulation: _FrameSource, group: Any) -> Score:
        (number, factor), link = group, sending_as(simulation.link, receiver.link)
        factor = factor * link.signal_power / simulation.link.signal_power
        frames = simulation._replace(link=link).frames(number, factor, self.size)
        return self.loss(receiver.scaled(factor), frames)


class Batches:
    """An endless sequence of batches in this `noise`, which take the SNRs in turn."""

    group_tones = 2**12  # a group's backward pass stays in a core's cache

    def __init__(self, task: Task, noise: Noise, stream: int) -> None:
        link, self.task, self.mesh = task.sent.frame, task, devices.frame_mesh()
        tones = link.symbols_per_frame * link.tones * link.sensors
        self.groups = -(-task.size // max(self.group_tones // tones, 1))
        self.group_size = -(-task.size // self.groups)
        self.symbols = self.groups * self.group_size * link.grid.data_count
        simulation = _FrameSource(link, noise, np.array([task.seed, stream], np.uint32))
        self._receiver, self._simulation = devices.replicate((task.receiver, simulation), self.mesh)

    def run(self, index: int, offsets: Offsets, *, differentiate: bool = False) -> Batch:
        """The batch with this index, under the receiver moved by `offsets`."""
        mesh, task = self.mesh, self.task
        numbers = index * self.groups + np.arange(-(-self.groups // mesh.size) * mesh.size)
        snr = numbers % len(task.factors)
        groups = self.draw(numbers, task.factors[snr]), devices.shard(task.factors[snr], mesh)
        scorer, simulation = self.scorer()
        common = self._receiver, simulation, np.asarray(offsets)
        scored = score_groups(common, groups, task.parameters, scorer, differentiate, mesh)
        return jax.tree.map(lambda rows: rows[: self.groups], Batch(snr, *devices.gather(scored)))

    def scorer(self) -> tuple[Callable[..., Score], Any]:
        """What scores a group, and the arrays that it takes besides the receiver and the group."""
        return OnFrames(self.task.loss), None

    def draw(
        self, numbers: Integer[np.ndarray, " groups"], factors: Float[np.ndarray, " groups"]
    ) -> Any:
        """The groups with these numbers, on the devices."""
        groups = devices.shard((numbers.astype(np.uint32), factors), self.mesh)
        return _simulate(self._simulation, groups, self.group_size, self.mesh)


class EndToEndBatches(Batches):
    """For learning the transmitter: the frames are simulated inside the gradient."""

    def scorer(self) -> tuple[Callable[..., Score], Any]:
        return _EndToEnd(self.task.loss, self.group_size), self._simulation

    def draw(
        self, numbers: Integer[np.ndarray, " groups"], factors: Float[np.ndarray, " groups"]
    ) -> Any:
        return devices.shard(numbers.astype(np.uint32), self.mesh)


@eqx.filter_jit
def _simulate(simulation: _FrameSource, groups: Any, size: int, mesh: Mesh) -> Frame:
    """`size` frames for each group, given by its number and the factor on its noise."""

    def simulate(simulation: _FrameSource, group: Any) -> Frame:
        return simulation.frames(group[0], group[1], size)

    return _for_each_group(simulate, mesh, simulation, groups)


@eqx.filter_jit
def score_groups(
    common: tuple[Receiver, Any, Offsets],
    groups: Any,
    parameters: Learnable,
    scorer: Callable[..., Score],
    differentiate: bool,
    mesh: Mesh,
) -> tuple[Score, Gradients | None]:
    """The score of each group, and if asked the gradient of its loss by the offsets."""

    def score(common: Any, group: Any) -> tuple[Score, Gradients | None]:
        receiver, simulation, offsets = common

        def at(offsets: Offsets) -> Score:
            return scorer(parameters.moved(receiver, offsets), simulation, group)

        if not differentiate:
            return at(offsets), None
        value, gradient = jax.value_and_grad(lambda offsets: at(offsets).loss)(offsets)
        return Score(value, np.nan * value), gradient  # a step counts no errors

    return _for_each_group(score, mesh, common, groups)


def _for_each_group(
    function: Callable[[Any, Any], Any], mesh: Mesh, common: Any, groups: Any
) -> Any:
    """A CPU takes its groups one after another, and an accelerator all at once."""

    def on_one_device(common: Any, groups: Any) -> Any:
        if devices.is_cpu_path():
            return jax.lax.map(lambda group: function(common, group), groups)
        return jax.vmap(lambda group: function(common, group))(groups)

    return devices.on_each_device(on_one_device, mesh, common, groups)
