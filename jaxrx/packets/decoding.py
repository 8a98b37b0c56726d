"""One frame of a packet through a receiver, in a program that serves every packet of its size."""

from dataclasses import dataclass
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
from jaxrx.noise import NoiseModel
from jaxrx.packets.formats.bits import Bits
from jaxrx.packets.formats.frames import PacketFrame
from jaxrx.packets.sync import Cut, Rows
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
    residual: Rows
    gain: float
    error: float
    before: Complex[np.ndarray, "symbols data"]
    after: Complex[np.ndarray, "symbols data"]

    @property
    def bits(self) -> Bits:
        return (self.llr < 0).view(np.uint8)


@dataclass(frozen=True)
class Program:
    """A receiver, taken apart once so that a call to it costs little."""

    leaves: list[Array]
    structure: Any

    @classmethod
    def of(cls, receiver: Receiver) -> "Program":
        return cls(*jax.tree.flatten(receiver))

    def __call__(self, frame: PacketFrame, cut: Cut, scale: float, floor: float) -> Attempt:
        """Receive a `cut`, with the noise model times `scale` and no background under `floor`."""
        count, training = len(cut.delays), len(frame.grid.training)
        windows = np.zeros((frame.grid.symbols, frame.tones), np.complex64)
        numbers = np.zeros(len(windows) + 3, np.float32)
        windows[:count], numbers[:count], numbers[-3:] = *cut, (count, scale, floor)
        leaves, structure = jax.tree.flatten(frame)
        found = _attempt(self.structure, structure, self.leaves, leaves, windows, numbers)
        llr, figures, residual, points = map(np.asarray, found)
        (holds, gain, error), (before, after) = figures.tolist(), points[:, : count - training]
        return Attempt(llr, bool(holds), residual[:count], gain, error, before, after)


def set_for(
    receiver: _R, frame: Link, delays: Array, count: ArrayLike, scale: Array, floor: ArrayLike
) -> _R:
    """The receiver of a packet that fills the first `count` OFDM symbols of a `frame`."""
    assert isinstance(frame.channel, DriftingChannel)
    channel = frame.channel.placed(delays, jnp.arange(frame.grid.symbols) < count)
    frame = eqx.tree_at(lambda old: old.channel, frame, channel)
    receiver = eqx.tree_at(lambda old: old.link, receiver, frame)
    return receiver.with_noise(floored(receiver.noise.scaled(scale), floor))


def floored(noise: NoiseModel, floor: ArrayLike) -> NoiseModel:
    """With white noise added, as far as it takes to bring the background up to `floor`."""
    added = jnp.maximum(floor / noise.background - 1, 0)
    if noise.spectrum is not None:
        noise = eqx.tree_at(lambda old: old.spectrum, noise, (noise.spectrum + added) / (1 + added))
    return eqx.tree_at(
        lambda old: old.log_steps, noise, noise.log_steps.at[0].add(jnp.log1p(added))
    )


@partial(jax.jit, static_argnums=(0, 1))
def _attempt(
    receiver_structure: Any,
    frame_structure: Any,
    receiver_leaves: list[Array],
    frame_leaves: list[Array],
    windows: Complex[Array, "symbols tones"],
    numbers: Float[Array, " symbols+3"],
) -> tuple[Array, ...]:
    count, scale, floor = numbers[-3:]
    frame = jax.tree.unflatten(frame_structure, frame_leaves)
    receiver = jax.tree.unflatten(receiver_structure, receiver_leaves)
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
