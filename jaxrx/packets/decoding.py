"""Aligned frames through a receiver, in a program that serves every packet of their size."""

from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxrx.common.numerics import dft, inverse_dft
from jaxrx.link import Link
from jaxrx.noise import NoiseModel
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
        residual: the windows without the signal that was decoded: the noise, if that is right.
        sent: that signal's tones, without the channel.
        gain: the mean power of the channel's response on the used tones.
        error: the mean power of the `residual` on those tones.
        before: the equalised data tones.
        after: the same, once the impulses are cancelled.
    """

    llr: Float[np.ndarray, " bits"]
    is_codeword: bool
    residual: Complex[np.ndarray, "symbols tones"]
    sent: Complex[np.ndarray, "symbols tones"]
    gain: float
    error: float
    before: Complex[np.ndarray, "symbols data"]
    after: Complex[np.ndarray, "symbols data"]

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
    sensors: ArrayLike,
    scale: ArrayLike,
    floor: ArrayLike,
    first: int = 0,
) -> list[FrameResult]:
    """Receive `windows`, which fill the frame from row `first`, at one of their `sensors` each.

    The noise model is taken times `scale`, and with no background under `floor`.
    """
    packets, count = windows.delays.shape
    rows, samples = slice(first, first + count), np.zeros(batch.shape, np.complex64)
    numbers = np.ones((len(samples), batch.shape[1] + 4), np.float32)
    samples[:packets, rows] = windows.samples[np.arange(packets), np.asarray(sensors)]
    numbers[:packets, rows], numbers[:, -4:-2] = windows.delays, (rows.start, rows.stop)
    numbers[:packets, -2], numbers[:packets, -1] = scale, floor
    (leaves, structure), frame = receiver, batch.frame
    found = _receive(structure, frame.structure, leaves, frame.leaves, samples, numbers)
    llrs, figures, signals, points = map(np.asarray, found)
    data = points.shape[2] - (batch.shape[1] - rows.stop)
    return [
        FrameResult._make(
            (llrs[n], bool(is_ok), *signals[n, :, rows], gain, error, *points[n, :, :data])
        )
        for n, (is_ok, gain, error) in enumerate(figures[:packets].tolist())
    ]


def under_model(receiver: Receiver, model: NoiseModel) -> Flattened:
    """The receiver with a learned `model`, of which it takes the memory only if it uses such."""
    has_memory = model.transition is not None or model.is_periodic
    return Flattened.of(
        receiver.with_noise(
            model.memoryless() if has_memory and not receiver.uses_memory else model
        )
    )


def set_for(
    receiver: _R,
    frame: Link,
    delays: Float[Array, " symbols"],
    present: Bool[ArrayLike, " symbols"],
    scale: Array,
    floor: ArrayLike,
) -> _R:
    """The receiver of a packet that fills the `present` OFDM symbols of a `frame`."""
    channel: Any = frame.channel
    frame = eqx.tree_at(lambda old: old.channel, frame, channel.placed(delays, present))
    receiver = receiver.with_link(frame)
    noise = receiver.noise.scaled(scale)
    return receiver.with_noise(noise.with_white(jnp.maximum(floor / noise.background - 1, 0)))


def _unflatten(structure: Any, arrays: list[Array]) -> Any:
    (tree, others), rest = structure, iter(arrays)
    return jax.tree.unflatten(tree, [next(rest) if leaf is None else leaf for leaf in others])


@partial(jax.jit, static_argnums=(0, 1))
def _receive(
    receiver_structure: Any,
    frame_structure: Any,
    receiver_leaves: list[Array],
    frame_leaves: list[Array],
    windows: Complex[Array, "packets symbols tones"],
    numbers: Float[Array, "packets symbols+4"],
) -> tuple[Array, ...]:
    receiver = _unflatten(receiver_structure, receiver_leaves)
    one = partial(_receive_one, receiver, _unflatten(frame_structure, frame_leaves))
    if len(windows) > 1:
        return jax.vmap(one)(windows, numbers)
    return tuple(part[None] for part in one(windows[0], numbers[0]))  # which can stop early


def _receive_one(
    receiver: Receiver,
    frame: Link,
    windows: Complex[Array, "symbols tones"],
    numbers: Float[Array, " symbols+4"],
) -> tuple[Array, ...]:
    grid, (first, stop, scale, floor) = frame.grid, numbers[-4:]
    present = (jnp.arange(grid.symbols) >= first) & (jnp.arange(grid.symbols) < stop)
    reception = set_for(receiver, frame, numbers[:-4], present, scale, floor)(windows.ravel())
    tones, response = dft(windows), reception.channel
    sent = jnp.where(grid.is_data, grid.spread(reception.symbols), grid.known_symbols)
    residual = tones - response * sent
    weights = present[:, None] * ~grid.is_null
    gain, error = (
        (abs(part) ** 2 * weights).sum() / weights.sum() for part in (response, residual)
    )
    points = grid.select(jnp.stack([tones, tones - dft(reception.impulses)]) / response)
    figures = jnp.stack([reception.status == Status.OK.value, gain, error])
    return reception.llr, figures, jnp.stack([inverse_dft(residual), sent]), points
