"""Blind EM: a turbo receiver that learns the noise and the gain from the frames it receives."""

from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxrx.common.errors import InputError
from jaxrx.common.limits import MAX_BATCH_SAMPLES, check_size
from jaxrx.inference.observation import Observation
from jaxrx.learning.blind.estimate import BlindEstimate
from jaxrx.learning.blind.loop import learn
from jaxrx.learning.em.interference import initial_interference
from jaxrx.link import Link
from jaxrx.noise import GaussianMixture, MarkovNoise, NoiseModel
from jaxrx.noise.sensors import SensorNoise
from jaxrx.noise.subclasses import refuse_own_prior
from jaxrx.receivers import Reception, TurboReceiver, build_receiver
from jaxrx.receivers.base import ModelReceiver
from jaxrx.receivers.sensors import gains_of, merged, over_sensors, screened
from jaxrx.waveforms import Waveform

_POOL_SYMBOLS = 100


class BlindReceiver(ModelReceiver):
    """Wraps a turbo receiver, and learns its noise model and the channel's gain by EM.

    A call learns each pool of consecutive frames from scratch. `track` carries the estimate from
    pool to pool, and returns it. Each of several sensors gets a model and a gain of its own. For a
    link with packets, it has `evaluate` learn the noise as `receive_packets` does.

    Args:
        link: a `Link`, or a link with packets.
        receiver: a name, which learns impulses and interference; or a `TurboReceiver`, of whose
            noise model only the kind is kept: mixture or Markov, with or without interference.
        noise: a model in the samples' units. Then only the gain is learned, unless the samples'
            background is plainly at another level; then the model is scaled to it.
        pool: the frames that are learned from together; by default about 100 OFDM symbols.

    Raises:
        InputError: if the receiver is no turbo receiver, or has a prior of your own.
    """

    receiver: TurboReceiver
    frames: int = eqx.field(static=True)
    is_noise_given: bool = eqx.field(static=True)

    def __init__(
        self,
        link: Link | Waveform,
        receiver: str | TurboReceiver | None = None,
        *,
        noise: Any = None,
        pool: int | None = None,
    ) -> None:
        link, given = link.frame, noise
        noise = given[0] if isinstance(given, SensorNoise) else given
        inner: Any = receiver
        if receiver is None or isinstance(receiver, str):
            inner = build_receiver(receiver, link, _generic_noise(True) if noise is None else noise)
        elif noise is not None and isinstance(receiver, TurboReceiver):
            inner = receiver.with_noise(noise)
        if not isinstance(inner, TurboReceiver):
            raise InputError(
                "blind EM needs a turbo receiver, such as ep or jcis, and not "
                f"{getattr(inner, 'name', type(inner).__name__)}"
            )
        if noise is None:
            kind = inner.first_model
            generic = _generic_noise(kind.transition is not None, link.tones)
            if not isinstance(receiver, TurboReceiver) or kind.interference is not None:
                generic = generic.with_interference(initial_interference(1, link.tones))
            inner = inner.with_noise(generic)
        refuse_own_prior(inner.noise, "run blind EM on", "learn it with train")
        if pool is None:
            pool = max(round(_POOL_SYMBOLS / link.symbols_per_frame), 1)
            pool = min(pool, max(MAX_BATCH_SAMPLES // link.frame_length, 1))
        check_size("the pool of frames", pool, max(MAX_BATCH_SAMPLES // link.frame_length, 1))
        self.name, self.link, self.receiver = "blind", link, inner
        self.noise, self.noise_power = inner.noise, inner.noise_power
        self.frames, self.is_noise_given = pool, noise is not None
        if isinstance(given, SensorNoise):
            given.check_sensors(link.sensors)
            self.noise, self.noise_power = given, given.power  # type: ignore[assignment]

    @property
    def learns_noise(self) -> bool:
        return not self.is_noise_given

    @property
    def expects_outliers(self) -> bool:
        return self.receiver.expects_outliers

    def without_learning(self) -> TurboReceiver:
        return self.receiver.with_noise(self.noise)

    def with_link(self, link: Link) -> Self:
        return eqx.tree_at(lambda old: (old.link, old.receiver.link), self, (link, link))

    @property
    def pool(self) -> int:
        """The number of consecutive frames that are learned from together."""
        return self.frames

    @property
    def batch_size(self) -> int:
        return self.frames

    def track(
        self, samples: ArrayLike, estimate: BlindEstimate | None = None, *, forgetting: float = 0.8
    ) -> tuple[Reception, BlindEstimate]:
        """Receive the next frames of a stream. Any number of frames compiles once.

        Args:
            samples: complex, of shape [frames, frame_length] or [frames, sensors, frame_length].
            estimate: that of the last call, to go on from. A sudden change restarts the learning.
            forgetting: the weight that the past keeps after each pool: 0 nothing, 1 everything.

        Returns:
            The result for each frame, and the estimate after the last.

        Raises:
            InputError: if the samples are real or of another shape.
        """
        frames = np.asarray(samples)
        if not 0 <= forgetting <= 1:
            raise InputError(f"forgetting is {forgetting}; it must be from 0 to 1")
        if (
            not np.iscomplexobj(frames)
            or frames.ndim != 2 + (self.link.sensors > 1)
            or len(frames) == 0
        ):
            raise InputError(
                "track takes complex samples with one frame in each row, for all the sensors, "
                f"not {frames.dtype} of shape {frames.shape}"
            )
        if estimate is None:
            estimate = self._no_estimate()
        parts = []
        for first in range(0, len(frames), self.pool):
            pool = frames[first : first + self.pool]
            margins = [(0, self.pool - len(pool))] + [(0, 0)] * (pool.ndim - 1)
            padded = jnp.asarray(np.pad(pool, margins), complex)
            reception, estimate = _track(self, padded, estimate, np.asarray(forgetting, float))
            parts.append(reception)
        joined = jax.tree.map(lambda *rows: np.concatenate(rows)[: len(frames)], *parts)
        return jax.device_put(joined), estimate

    def _no_estimate(self) -> BlindEstimate:
        """The placeholder that `track` starts from."""
        estimate, sensors = BlindEstimate.of(self.receiver.noise), self.link.sensors
        if sensors == 1:
            return estimate
        each = jax.tree.map(lambda leaf: jnp.stack([leaf] * sensors), estimate)
        return replace(each, noise=SensorNoise.from_stacked(each.noise))

    def _with(self, noise: NoiseModel, power: Array) -> "BlindReceiver":
        """A model that is learned cannot be set: a simulation must not give its level away."""
        return super()._with(noise, power) if self.is_noise_given else self

    def receive(self, observation: Observation, trace: bool = False) -> Reception:
        batch, frame = observation.samples.shape[:-2], observation.samples.shape[-2:]
        frames = observation.samples.reshape(-1, *frame)
        weights = jax.tree.map(lambda leaf: leaf.reshape(-1, 1, 1), observation.weight)
        size = min(self.pool, len(frames))
        # A last pool that is short reaches back into the one before it.
        starts = np.minimum(np.arange(0, len(frames), size), len(frames) - size)
        pool, place = np.arange(len(frames)) // size, np.arange(len(frames))

        def from_scratch(start: Array) -> Reception:
            samples, weight = jax.tree.map(
                lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, start, size), (frames, weights)
            )
            nothing = BlindEstimate.of(self.noise)
            return _learn(
                self, replace(observation, samples=samples, weight=weight), nothing, trace
            )[0]

        def gather(leaf: Array, leading: int) -> Array:
            picked = jnp.moveaxis(leaf, 0, leading)[
                (slice(None),) * leading + (pool, place - starts[pool])
            ]
            return picked.reshape(*picked.shape[:leading], *batch, *picked.shape[leading + 1 :])

        pools = jax.lax.map(from_scratch, starts)
        reception = jax.tree.map(lambda leaf: gather(leaf, 0), replace(pools, trace=None))
        return replace(reception, trace=jax.tree.map(lambda leaf: gather(leaf, 1), pools.trace))


def named_blind(name: str, link: Any, pool: int | None = None, **options: Any) -> BlindReceiver:
    """``blind`` or ``blind-nofb``: ``ep`` with these `options` of `make_receiver`, learning."""
    inner: Any = build_receiver(name.replace("blind", "ep"), link, _generic_noise(True), **options)
    start = inner.noise.with_interference(initial_interference(1, link.frame.tones))
    return BlindReceiver(link, inner.with_noise(start), pool=pool)


def _learn(
    blind: BlindReceiver, observation: Observation, past: BlindEstimate, trace: bool = False
) -> tuple[Reception, BlindEstimate]:
    """One pool. An `Observation` is scaled to a channel of unit power; an estimate is not."""
    gain = blind.link.channel_gain
    receiver = blind.receiver.with_noise(blind.noise.scaled(1 / gain))
    past = replace(past, noise=past.noise.scaled(1 / gain))
    reception, estimate = learn(receiver, observation, past, blind.is_noise_given, trace)
    return reception, replace(estimate, noise=estimate.noise.scaled(gain))


@eqx.filter_jit
def _track(
    receiver: BlindReceiver,
    samples: Complex[Array, "pool frame_length"],
    estimate: BlindEstimate,
    forgetting: Float[ArrayLike, ""],
) -> tuple[Reception, BlindEstimate]:
    def at_sensor(one: BlindReceiver, own: Any, past: BlindEstimate) -> Any:
        return _learn(one, Observation.of(one.link, one.noise, *own), past)

    past = replace(estimate, samples=estimate.samples * forgetting)
    if receiver.link.sensors == 1:
        return at_sensor(receiver, (samples,), past)
    frames, gains = screened(receiver, samples), gains_of(receiver.link)
    past = replace(past, noise=past.noise.scaled(gains**-2).stacked)  # type: ignore[attr-defined]
    each, estimate = over_sensors(at_sensor, receiver, frames, past)
    noise = SensorNoise.from_stacked(estimate.noise).scaled(gains**2)
    return merged(receiver.link, each, frames.weights), replace(estimate, noise=noise)


def _generic_noise(has_memory: bool, tones: int | None = None) -> NoiseModel:
    """The shape that learning starts from: white, memoryless, with impulses of 13 and 26 dB."""
    variances, probabilities = [1, 20, 400], [0.85, 0.1, 0.05]
    spectrum = None if tones is None else np.ones(tones)
    if has_memory:
        return MarkovNoise(variances, [probabilities] * 3, spectrum=spectrum)
    return GaussianMixture(variances, probabilities, spectrum=spectrum)
