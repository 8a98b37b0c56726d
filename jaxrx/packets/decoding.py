"""One frame of a packet through a receiver, in a program that serves every packet of its size."""

from functools import partial
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxrx.common.numerics import dft, inverse_dft
from jaxrx.link import Link
from jaxrx.link.drift import DriftingChannel
from jaxrx.packets.formats.bits import Bits
from jaxrx.packets.formats.frames import PacketFrame
from jaxrx.packets.sync import Cut
from jaxrx.receivers import Receiver, Status

_R = TypeVar("_R", bound=Receiver)


class Attempt(NamedTuple):
    """What a receiver made of a frame, in the units of its `Cut`.

    Attributes:
        holds: whether the frame's check does.
        residual: the windows without the signal that was decoded: the noise, if that is right.
        gain: the mean power of the channel's response on the used tones.
        error: the mean power of the `residual` on those tones.
        before: the equalised data tones.
        after: the same, once the impulses are cancelled.
    """

    llr: Float[np.ndarray, " bits"]
    holds: bool
    residual: Complex[np.ndarray, "symbols tones"]
    gain: float
    error: float
    before: Complex[np.ndarray, "symbols data"]
    after: Complex[np.ndarray, "symbols data"]

    @property
    def bits(self) -> Bits:
        return (self.llr < 0).view(np.uint8)


class Flat(NamedTuple):
    """A receiver or a frame, taken apart once so that handing it to compiled code costs little."""

    leaves: list[Array]
    structure: Any

    @classmethod
    def of(cls, module: Receiver | PacketFrame) -> "Flat":
        return cls(*jax.tree.flatten(module))


class Room(NamedTuple):
    """A frame, and the shape of the windows that one call takes: a packet's, or several's."""

    frame: Flat
    shape: tuple[int, int, int]

    @classmethod
    def of(cls, frame: PacketFrame, packets: int = 1) -> "Room":
        return cls(Flat.of(frame), (packets, frame.grid.symbols, frame.tones))


def attempts(receiver: Flat, room: Room, cut: Cut, scale: Any, floor: Any) -> list[Attempt]:
    """Receive a `cut`, with the noise model times `scale` and no background under `floor`."""
    packets, count = cut.delays.shape
    windows = np.zeros(room.shape, np.complex64)
    numbers = np.ones((len(windows), room.shape[1] + 3), np.float32)
    windows[:packets, :count], numbers[:packets, :count] = cut
    numbers[:, -3], numbers[:packets, -2], numbers[:packets, -1] = count, scale, floor
    (leaves, structure), frame = receiver, room.frame
    found = _attempts(structure, frame.structure, leaves, frame.leaves, windows, numbers)
    llrs, figures, residuals, points = map(np.asarray, found)
    data = count - room.shape[1] + points.shape[2]
    return [
        Attempt(llrs[row], bool(holds), residuals[row, :count], gain, error, *points[row, :, :data])
        for row, (holds, gain, error) in enumerate(figures[:packets].tolist())
    ]


def set_for(
    receiver: _R, frame: Link, delays: Array, count: ArrayLike, scale: Array, floor: ArrayLike
) -> _R:
    """The receiver of a packet that fills the first `count` OFDM symbols of a `frame`."""
    assert isinstance(frame.channel, DriftingChannel)
    channel = frame.channel.placed(delays, jnp.arange(frame.grid.symbols) < count)
    frame = eqx.tree_at(lambda old: old.channel, frame, channel)
    receiver = eqx.tree_at(lambda old: old.link, receiver, frame)
    noise = receiver.noise.scaled(scale)
    return receiver.with_noise(noise.with_white(jnp.maximum(floor / noise.background - 1, 0)))


@partial(jax.jit, static_argnums=(0, 1))
def _attempts(
    receiver_structure: Any,
    frame_structure: Any,
    receiver_leaves: list[Array],
    frame_leaves: list[Array],
    windows: Complex[Array, "packets symbols tones"],
    numbers: Float[Array, "packets symbols+3"],
) -> tuple[Array, ...]:
    receiver = jax.tree.unflatten(receiver_structure, receiver_leaves)
    attempt = partial(_attempt, receiver, jax.tree.unflatten(frame_structure, frame_leaves))
    if len(windows) > 1:
        return jax.vmap(attempt)(windows, numbers)
    return tuple(part[None] for part in attempt(windows[0], numbers[0]))  # which can stop early


def _attempt(
    receiver: Receiver,
    frame: PacketFrame,
    windows: Complex[Array, "symbols tones"],
    numbers: Float[Array, " symbols+3"],
) -> tuple[Array, ...]:
    count, scale, floor = numbers[-3:]
    reception = set_for(receiver, frame, numbers[:-3], count, scale, floor)(windows.ravel())
    grid, tones, response = frame.grid, dft(windows), reception.channel
    sent = jnp.where(grid.is_data, grid.spread(reception.symbols), grid.known_symbols)
    residual = tones - response * sent
    weights = (jnp.arange(grid.symbols) < count)[:, None] * ~grid.is_null
    gain, error = (
        (abs(part) ** 2 * weights).sum() / weights.sum() for part in (response, residual)
    )
    points = grid.select(jnp.stack([tones, tones - dft(reception.impulses)]) / response)
    figures = jnp.stack([reception.status == Status.OK.value, gain, error])
    return reception.llr, figures, inverse_dft(residual), points
