"""The compiled part of an evaluation: simulate numbered frames and score receivers on them.

A step gives each device a run of consecutive frames. The simulation is compiled once and each
receiver once; the seed, the SNR and the number of frames in a step are all data.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, Integer, UInt32

from jaxrx.common import devices
from jaxrx.common.devices import Tree
from jaxrx.common.numerics import squared_magnitude, weighted_sum
from jaxrx.evaluation.batches import fitting_batch, halving
from jaxrx.evaluation.tally import Scores
from jaxrx.link import Frame, Link
from jaxrx.noise import Noise
from jaxrx.receivers import Detector, Status

_CPU_STEP_SAMPLES = 2**20  # at most, on each device: all wait while Python counts between steps
_STEP_SECONDS = 1.0  # slow receivers get shorter steps, so that Ctrl-C and saving need not wait
_CPU_BATCH_SAMPLES = 2**14  # simulated at once, within the cache
_ACCELERATOR_SAMPLES = 2**22  # both, where there is no cache to fit


class Simulation:
    """The frames of one seed, and what each receiver makes of them."""

    def __init__(
        self,
        link: Link,
        noise: Noise,
        receivers: Mapping[str, Detector],
        seed: int,
        batch_size: int | None = None,
    ) -> None:
        self._mesh = devices.frame_mesh()
        self._source = devices.replicate((link, noise), self._mesh)
        self._seed = seed
        self._receivers = devices.replicate(dict(receivers), self._mesh)
        on_cpu = devices.is_cpu_path()
        if batch_size is None and not on_cpu:
            batch_size = 1 << max((_ACCELERATOR_SAMPLES // link.frame_length).bit_length() - 1, 0)
        sizes = {label: batch_size or each.batch_size for label, each in receivers.items()}
        # Each device's run starts at a multiple of the unit, so no pool is ever split.
        self._pools = math.lcm(*(receiver.pool for receiver in receivers.values()))
        self._unit = self._pools * max(max(sizes.values()) // self._pools, 1)
        self._batches = {
            label: _largest_divisor(self._unit, sizes[label], receiver.pool)
            for label, receiver in receivers.items()
        }
        self._room = self._unit * max(round(_CPU_STEP_SAMPLES / link.frame_length / self._unit), 1)
        at_once = _CPU_BATCH_SAMPLES // link.frame_length if on_cpu else self._room
        self._simulated_at_once = _largest_divisor(self._room, at_once)
        self._most_units = 1
        self._fitted: set[str] = set()  # the receivers whose batch is known to fit the memory
        self._frame = jax.eval_shape(lambda: link.simulate(jax.random.key(0), noise))
        self._frames: Frame | None = None

    @property
    def batches(self) -> dict[str, int]:
        """The frames that each receiver now takes at once, on each device."""
        return dict(self._batches)

    def step(
        self, labels: Iterable[str], snr_db: float, first: int, wanted: int
    ) -> Iterator[tuple[str, Scores]]:
        """Score consecutive frames from number `first`: about `wanted`, if a step has the room."""
        mesh, started = self._mesh, time.monotonic()
        units = min(-(-wanted // (mesh.size * self._unit)), self._most_units)
        run = units * self._unit
        offsets = np.arange(mesh.size)[:, None] * run + np.arange(self._room)
        source = *self._source, np.asarray(snr_db, float), np.asarray(run)
        keys = devices.shard(frame_keys(self._seed, first + offsets.ravel()), mesh)
        simulated, self._simulated_at_once = halving(
            partial(self._simulate, (source, keys)), self._simulated_at_once, 1, "the simulation"
        )
        self._frames = simulated[0]
        for label in labels:
            scores = devices.gather(self._score(label, run, simulated))
            yield label, Scores(*(x.reshape(mesh.size, -1)[:, :run].ravel() for x in scores))
        if (largest := max(self._batches.values())) <= self._unit // 2:  # memory was short
            self._unit = self._pools * max(largest // self._pools, 1)
        self._pace(units, time.monotonic() - started)

    def _simulate(self, task: Any, batch: int) -> tuple[Frame, Array]:
        frames, self._frames = self._frames, None  # they are given away, also if the call fails
        if frames is None:
            count = self._room * self._mesh.size
            blank = jax.tree.map(lambda x: np.zeros((count, *x.shape), x.dtype), self._frame)
            frames = devices.shard(blank, self._mesh)
        return _simulate(task, frames, batch, self._mesh)

    def _score(self, label: str, run: int, simulated: tuple[Frame, Array]) -> Scores:
        receiver, batch = self._receivers[label], self._batches[label]
        task, mesh = (receiver, np.asarray(run)), self._mesh
        if label not in self._fitted:
            lower = cast(Any, _score).lower  # the call below finds the program compiled
            batch = fitting_batch(
                lambda size: lower(task, simulated, size, mesh).compile().compiled,
                batch,
                receiver.pool,
            )
            self._fitted.add(label)
        scores, self._batches[label] = halving(
            lambda size: _score(task, simulated, size, mesh), batch, receiver.pool, label
        )
        return scores

    def _pace(self, units: int, seconds: float) -> None:
        """Lengthen quick steps and shorten slow ones. No count depends on their length."""
        slow, long_enough = devices.on_any_host(
            seconds > _STEP_SECONDS, seconds > _STEP_SECONDS / 3
        )
        if slow:
            self._most_units = max(units // 2, 1)
        elif not long_enough:
            self._most_units = min(max(2 * units, self._most_units), self._room // self._unit)


def frame_keys(
    seed: int, numbers: Integer[np.ndarray, " frames"]
) -> UInt32[np.ndarray, "frames 2"]:
    """The data of each frame's Threefry key: its number, plus a 64-bit hash of the seed.

    So frames have keys of their own, which training from ``jax.random.key(seed)`` does not meet.
    """
    keys = np.random.SeedSequence(seed).generate_state(1, np.uint64) + numbers.astype(np.uint64)
    return np.stack([keys >> 32, keys], axis=-1).astype(np.uint32)


def _largest_divisor(number: int, most: int, multiple_of: int = 1) -> int:
    sizes = range(multiple_of, min(max(most, multiple_of), number) + 1, multiple_of)
    return next(size for size in reversed(sizes) if number % size == 0)


@eqx.filter_jit(donate="all-except-first")
def _simulate(
    task: tuple[tuple[Link, Noise, ArrayLike, ArrayLike], UInt32[ArrayLike, "frames 2"]],
    frames: Frame,
    batch: int,
    mesh: Mesh,
) -> tuple[Frame, Float[Array, " devices"]]:
    """The frames with the task's keys, and the factor that took the noise to the SNR.

    They are written over the last step's `frames`, as fresh memory costs as much as drawing them.
    """

    def simulate(source: Any, own: tuple[Array, Frame]) -> tuple[Frame, Array]:
        (link, noise, snr_db, run), (keys, frames) = source, own
        factor = link.noise_power(snr_db) / noise.power
        frame, wrap = partial(link.simulate, noise=noise.scaled(factor)), jax.random.wrap_key_data
        draw = jax.vmap(lambda data: frame(wrap(data, impl="threefry2x32")))
        return _fill(frames, draw, keys, run, batch), factor[None]

    return devices.on_each_device(simulate, mesh, task[0], (task[1], frames))


@eqx.filter_jit
def _score(
    task: tuple[Detector, ArrayLike], simulated: tuple[Frame, Array], batch: int, mesh: Mesh
) -> Scores:
    """The receiver's scores on as many of each device's frames as the task says; then zeros."""

    def score(task: Any, simulated: Any) -> Scores:
        (receiver, run), (frames, factor) = task, simulated
        counts, energies = (jnp.zeros(len(frames.samples), kind) for kind in (jnp.int32, float))
        blank = Scores(counts, counts, counts, energies, energies, counts, energies)
        return _fill(blank, partial(_compare, receiver.scaled(factor[0])), frames, run, batch)

    return devices.on_each_device(score, mesh, task, simulated)


def _fill(
    outputs: Tree, function: Callable[[Any], Tree], inputs: Any, run: Array, batch: int
) -> Tree:
    """Put ``function(inputs)`` into `outputs` a batch at a time, until `run` rows are done.

    A batch that would pass the last row is moved back to end there.
    """

    def add_batch(index: Array, outputs: Tree) -> Tree:
        at = index * batch
        some = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, at, batch), inputs)
        return jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new.astype(old.dtype), at, 0),
            outputs,
            function(some),
        )

    return jax.lax.fori_loop(0, -(-run // batch), add_batch, outputs)


def _compare(receiver: Detector, frames: Frame) -> Scores:
    """Receive a batch and hold it against the truth. A non-finite frame is wholly wrong."""
    reception = receiver.detect(frames)
    lost = reception.status == Status.NON_FINITE

    def errors(decided: Array, sent: Array) -> Array:
        return jnp.where(lost, sent[0].size, _sum_per_frame(decided != sent))

    noise = receiver.link.remove_prefix(frames.noise.samples)
    energy, residual = _energy(noise), _energy(noise - reception.impulses)
    return Scores(
        errors(reception.bits, frames.bits),
        errors(reception.labels, frames.labels),
        lost,
        jnp.where(lost, energy, residual),
        energy,
        jnp.zeros_like(lost) if frames.noise.start is None else frames.noise.start,
        _cross_entropy(reception.llr, frames.bits, lost),
    )


def _cross_entropy(llr: Array | None, sent: Array, lost: Array) -> Array:
    """In bits, for each frame; NaN for a receiver that gives no LLRs."""
    if llr is None:
        return jnp.full(len(sent), jnp.nan)
    entropy = _sum_per_frame(jax.nn.softplus(jnp.where(sent, llr, -llr))) / math.log(2)
    return jnp.where(lost, sent[0].size, jnp.nan_to_num(entropy))  # a sum may overflow


def _energy(samples: Array) -> Array:
    return weighted_sum(squared_magnitude(samples).reshape(len(samples), -1), 1)[:, 0]


def _sum_per_frame(values: Array) -> Array:
    return values.reshape(len(values), -1).sum(axis=-1)
