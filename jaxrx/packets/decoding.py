"""Aligned frames through a receiver, in a program that serves every packet of their size."""

from functools import partial
from typing import Any, NamedTuple, Self, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxrx.common.numerics import dft, inverse_dft
from jaxrx.link import Link
from jaxrx.noise import NoiseModel
from jaxrx.noise.sensors import SensorNoise
from jaxrx.packets.windows import PacketWindows
from jaxrx.receivers import Receiver, Status
from jaxrx.waveforms.bits import Bits

_R = TypeVar("_R", bound=Receiver)

# No transmitter is exact, so the background is taken as at least 30 dB under the signal.
LEAST_BACKGROUND = 1e-3


class FrameResult(NamedTuple):
    """What a receiver made of a frame, in the units of its windows.

    Attributes:
        is_codeword: whether the decoder found its checks met.
        residuals: each sensor's windows without the signal that was decoded: the noise, if that
            is right.
        sent: that signal's tones, without the channel.
        gains: the mean power of each sensor's response on the used tones.
        errors: the mean power of the `residuals` on those tones.
        before: the equalised data tones, combined by maximum ratio.
        after: the same, once the impulses are cancelled.
        best: the sensor whose `residual`, `gain` and `error` represent the frame.
    """

    llr: Float[np.ndarray, " bits"]
    is_codeword: bool
    residuals: Complex[np.ndarray, "sensors symbols tones"]
    sent: Complex[np.ndarray, "symbols tones"]
    gains: Float[np.ndarray, " sensors"]
    errors: Float[np.ndarray, " sensors"]
    before: Complex[np.ndarray, "symbols data"]
    after: Complex[np.ndarray, "symbols data"]
    best: int

    @property
    def residual(self) -> Complex[np.ndarray, "symbols tones"]:
        return self.residuals[self.best]

    @property
    def gain(self) -> float:
        return float(self.gains[self.best])

    @property
    def error(self) -> float:
        return float(self.errors[self.best])

    @property
    def bits(self) -> Bits:
        return (self.llr < 0).view(np.uint8)


class Flattened(NamedTuple):
    """A receiver or a frame, taken apart once so that handing it to compiled code costs little."""

    leaves: list[Array]
    structure: Any

    @classmethod
    def of(cls, module: Receiver | Link) -> Self:
        leaves, structure = jax.tree.flatten(module)
        others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)  # such as functions
        return cls([leaf for leaf in leaves if eqx.is_array(leaf)], (structure, others))


class FrameBatch(NamedTuple):
    """A frame, and the shape of the windows that one call takes: a packet's, or several's."""

    frame: Flattened
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, frame: Link, packets: int = 1) -> Self:
        return cls(Flattened.of(frame), (packets, frame.grid.symbols, frame.tones))


def receive_frames(
    receiver: Flattened,
    batch: FrameBatch,
    windows: PacketWindows,
    best: ArrayLike,
    scale: ArrayLike,
    floor: ArrayLike,
    first: int = 0,
) -> list[FrameResult]:
    """Receive `windows`, which fill the frame from row `first`, at all their sensors together.

    The noise model is taken times `scale`, and with no background under `floor`. Both broadcast to
    [packets, sensors]. `best` is each packet's best sensor.
    """
    (packets, sensors, count, _), (size, symbols, tones) = windows.samples.shape, batch.shape
    rows = slice(first, first + count)
    samples = np.zeros((size, sensors, symbols, tones), np.complex64)
    numbers = np.ones((size, symbols + 2 + 2 * sensors), np.float32)  # one array is sent sooner
    samples[:packets, :, rows], numbers[:packets, rows] = windows
    numbers[:, symbols : symbols + 2] = rows.start, rows.stop
    numbers[:packets, -2 * sensors : -sensors], numbers[:packets, -sensors:] = scale, floor
    (leaves, structure), frame = receiver, batch.frame
    found = _receive(structure, frame.structure, leaves, frame.leaves, samples, numbers)
    llrs, figures, signals, points = map(np.asarray, found)
    data = points.shape[2] - (symbols - rows.stop)
    return [
        FrameResult(
            llrs[n],
            bool(figures[n, 0, 0]),
            *(signals[n, :-1, rows], signals[n, -1, rows], figures[n, 1], figures[n, 2]),
            *(points[n, 0, :data], points[n, 1, :data], sensor),
        )
        for n, sensor in enumerate(np.broadcast_to(best, packets).tolist())
    ]


def under_model(receiver: Receiver, model: Any) -> Flattened:
    """The receiver with a learned `model`, of which it takes the memory only if it uses such."""
    has_memory = receiver.with_noise(model).uses_memory
    forgets = has_memory and not receiver.uses_memory
    return Flattened.of(receiver.with_noise(model.memoryless() if forgets else model))


def set_for(
    receiver: _R,
    frame: Link,
    delays: Float[Array, " symbols"],
    present: Bool[ArrayLike, " symbols"],
    scale: Float[Array, "*sensors"],
    floor: Float[ArrayLike, "*#sensors"],
) -> _R:
    """The receiver of a packet that fills the `present` OFDM symbols of a `frame`.

    It has a sensor for each factor in `scale`, or one if that is a scalar.
    """

    def at_level(model: NoiseModel, scale: Array, floor: ArrayLike) -> NoiseModel:
        model = model.scaled(scale)
        return model.with_white(jnp.maximum(floor / model.background - 1, 0))

    channel, noise = cast(Any, frame.channel), cast(Any, receiver.noise)
    frame = eqx.tree_at(lambda old: old.channel, frame, channel.placed(delays, present))
    receiver = receiver.with_link(frame.with_sensors(jnp.size(scale)))
    if jnp.size(scale) == 1:
        return receiver.with_noise(at_level(noise, jnp.squeeze(scale), jnp.squeeze(floor)))
    levels = scale, jnp.broadcast_to(floor, scale.shape)
    each = noise.each if noise.sensors else lambda f, *x: eqx.filter_vmap(partial(f, noise))(*x)
    return receiver.with_noise(cast(Any, SensorNoise.from_stacked(each(at_level, *levels))))


def _unflatten(structure: Any, arrays: list[Array]) -> Any:
    (tree, others), rest = structure, iter(arrays)
    return jax.tree.unflatten(tree, [next(rest) if leaf is None else leaf for leaf in others])


@partial(jax.jit, static_argnums=(0, 1))
def _receive(
    receiver_structure: Any,
    frame_structure: Any,
    receiver_leaves: list[Array],
    frame_leaves: list[Array],
    windows: Complex[Array, "packets sensors symbols tones"],
    numbers: Float[Array, "packets numbers"],
) -> tuple[Array, ...]:
    receiver = _unflatten(receiver_structure, receiver_leaves)
    one = partial(_receive_one, receiver, _unflatten(frame_structure, frame_leaves))
    if len(windows) > 1:
        return jax.vmap(one)(windows, numbers)
    return tuple(part[None] for part in one(windows[0], numbers[0]))  # which can stop early


def _receive_one(
    receiver: Receiver,
    frame: Link,
    windows: Complex[Array, "sensors symbols tones"],
    numbers: Float[Array, " numbers"],
) -> tuple[Array, ...]:
    grid, sensors = frame.grid, len(windows)
    delays, (first, stop), levels = jnp.split(numbers, [grid.symbols, grid.symbols + 2])
    present = (jnp.arange(grid.symbols) >= first) & (jnp.arange(grid.symbols) < stop)
    placed = set_for(receiver, frame, delays, present, levels[:sensors], levels[sensors:])
    reception = placed(windows.reshape(sensors, -1) if sensors > 1 else windows.ravel())
    tones, response = dft(windows), reception.channel.reshape(windows.shape)
    sent = jnp.where(grid.is_data, grid.spread(reception.symbols), grid.known_symbols)
    residuals = tones - response * sent
    counted = present[:, None] * ~grid.is_null
    gains, errors = (
        (abs(part) ** 2 * counted).sum(axis=(1, 2)) / counted.sum()
        for part in (response, residuals)
    )
    both = jnp.stack([tones, tones - dft(reception.impulses)])
    weights = response.conj() / (errors[:, None, None] + LEAST_BACKGROUND) if sensors > 1 else 1
    points = grid.select((both * weights).sum(axis=1) / (response * weights).sum(axis=0))
    is_codeword = jnp.broadcast_to(reception.status == Status.OK.value, sensors)
    signals = jnp.concatenate([inverse_dft(residuals), sent[None]])
    return reception.llr, jnp.stack([is_codeword, gains, errors]), signals, points
