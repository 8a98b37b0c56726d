"""An OFDM link: it transmits bits and simulates what a receiver would record."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float, Integer, PRNGKeyArray, Shaped, UInt8

from jaxrx.codes import LDPCCode, LDPCDecoder
from jaxrx.common.errors import InputError
from jaxrx.common.limits import check_size
from jaxrx.common.numerics import inverse_dft
from jaxrx.common.sampling import random_bits
from jaxrx.link.channel import check_profile, convolve, draw_taps
from jaxrx.link.constellation import Constellation
from jaxrx.link.interleaver import Interleaver
from jaxrx.link.tones import Bins, Placement, TonePlan
from jaxrx.noise import Noise, NoiseDraw


class Frame(eqx.Module):
    """One simulated frame: the `samples` that a receiver gets, and the truth behind them."""

    samples: Complex[Array, "*batch frame_length"]
    bits: UInt8[Array, "*batch bits"]
    labels: Integer[Array, "*batch symbols data"]
    taps: Complex[Array, "*batch symbols taps"]
    noise: NoiseDraw


class Link(eqx.Module):
    """Everything that transmitter and receiver agree on.

    A frame is one codeword's OFDM symbols, or one OFDM symbol without a `code`. Without a
    `power_delay_profile` the channel is known and has unit gain. Pilots are 1 unless
    `pilot_values` gives one value each, in the order of `pilots`.

    >>> link = Link(tones=64, cyclic_prefix=4, modulation="qam16", nulls=Placement(14, "sideband"))
    >>> link.bits_per_frame, link.frame_length
    (200, 68)
    """

    plan: TonePlan = eqx.field(static=True)
    constellation: Constellation = eqx.field(static=True)
    cyclic_prefix: int = eqx.field(static=True)
    power_delay_profile: tuple[float, ...] | None = eqx.field(static=True)
    code: LDPCCode | None
    decoder: LDPCDecoder
    interleaver: Interleaver | None

    def __init__(
        self,
        *,
        tones: int,
        cyclic_prefix: int = 0,
        modulation: str = "qam4",
        nulls: Bins | Placement = (),
        pilots: Bins | Placement = (),
        pilot_values: Sequence[complex] | None = None,
        power_delay_profile: Sequence[float] | None = None,
        code: LDPCCode | None = None,
        decoder: LDPCDecoder | None = None,
    ) -> None:
        self.plan = TonePlan.place(tones, nulls, pilots, pilot_values)
        self.constellation = Constellation(modulation)
        check_size("cyclic_prefix", cyclic_prefix, tones, least=0)
        self.cyclic_prefix = cyclic_prefix
        if power_delay_profile is not None:
            power_delay_profile = check_profile(power_delay_profile, cyclic_prefix, tones)
            if not self.plan.pilots:
                raise InputError(
                    "a fading channel cannot be estimated with no pilots; add pilots, "
                    "or leave out the power delay profile for a known channel"
                )
        self.power_delay_profile = power_delay_profile
        self.code = code
        self.decoder = decoder or LDPCDecoder()
        slots = self.symbols_per_frame * self._bits_per_symbol
        self.interleaver = None if code is None else Interleaver(code.length, slots)

    @property
    def tones(self) -> int:
        """The size N of the DFT."""
        return self.plan.count

    @property
    def symbols_per_frame(self) -> int:
        """OFDM symbols in a frame."""
        return 1 if self.code is None else -(-self.code.length // self._bits_per_symbol)

    @property
    def bits_per_frame(self) -> int:
        """Information bits in a frame."""
        return self._bits_per_symbol if self.code is None else self.code.dimension

    @property
    def frame_length(self) -> int:
        """Samples in a frame, cyclic prefixes included."""
        return self.symbols_per_frame * (self.tones + self.cyclic_prefix)

    @property
    def channel_gain(self) -> float:
        """The channel's mean power gain."""
        return sum(self.power_delay_profile or [1.0])

    @property
    def signal_power(self) -> float:
        """Mean received signal power per time sample."""
        return float(self.plan.energy.mean()) * self.channel_gain

    @property
    def _bits_per_symbol(self) -> int:
        return len(self.plan.data) * self.constellation.bits

    def noise_power(self, snr_db: ArrayLike) -> Float[Array, ""]:
        """The mean total noise power, impulses included, that gives this SNR."""
        return self.signal_power * 10 ** (-jnp.asarray(snr_db, float) / 10)

    def transmit(self, bits: ArrayLike) -> Complex[Array, "*batch frame_length"]:
        """The samples that carry `bits_per_frame` bits, for any number of leading axes."""
        bits = jnp.asarray(bits, jnp.uint8)
        if bits.shape[-1:] != (self.bits_per_frame,):
            raise InputError(
                f"a frame of this link holds {self.bits_per_frame} bits, "
                f"but the bits have shape {bits.shape}"
            )
        return self._modulate(self._encode(bits)).reshape(*bits.shape[:-1], self.frame_length)

    def simulate(self, key: PRNGKeyArray, noise: Noise) -> Frame:
        """Send random bits through the channel and add `noise`, all in the time domain."""
        bits_key, taps_key, noise_key = jax.random.split(key, 3)
        bits = random_bits(bits_key, self.bits_per_frame)
        labels = self._encode(bits)
        signal = self._modulate(labels)
        if self.power_delay_profile is None:
            taps = jnp.ones((self.symbols_per_frame, 1), signal.dtype)
        else:
            taps = draw_taps(taps_key, self.power_delay_profile, self.symbols_per_frame)
            signal = convolve(signal, taps)
        draw = noise.draw(noise_key, self.frame_length)
        return Frame(signal.ravel() + draw.samples, bits, labels, taps, draw)

    def remove_prefix(
        self, samples: Shaped[Array, "*batch frame_length"]
    ) -> Shaped[Array, "*batch symbols tones"]:
        """Cut frames into OFDM symbols and drop each one's cyclic prefix."""
        if samples.shape[-1:] != (self.frame_length,):
            raise InputError(
                f"a frame of this link has {self.frame_length} samples, but the samples have "
                f"shape {samples.shape}; give whole frames along the last axis"
            )
        shape = (*samples.shape[:-1], self.symbols_per_frame, self.cyclic_prefix + self.tones)
        return samples.reshape(shape)[..., self.cyclic_prefix :]

    def label(self, sent: UInt8[Array, "*batch slots"]) -> Integer[Array, "*batch symbols data"]:
        """The data tones' labels, from a frame's bits in the order they are sent."""
        shape = (self.symbols_per_frame, len(self.plan.data), self.constellation.bits)
        return self.constellation.label(sent.reshape(sent.shape[:-1] + shape))

    def _encode(self, bits: UInt8[Array, "*batch bits"]) -> Integer[Array, "*batch symbols data"]:
        if self.code is not None and self.interleaver is not None:
            bits = self.interleaver.interleave(self.code.encode(bits))
        return self.label(bits)

    def _modulate(
        self, labels: Integer[Array, "*batch symbols data"]
    ) -> Complex[Array, "*batch symbols length"]:
        data = self.constellation.modulate(labels)[..., self.plan.data_index]
        body = inverse_dft(jnp.where(self.plan.is_data, data, self.plan.known_symbols))
        return jnp.concatenate([body[..., self.tones - self.cyclic_prefix :], body], axis=-1)
