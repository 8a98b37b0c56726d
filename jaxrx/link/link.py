"""An OFDM link: it transmits bits and simulates what a receiver would record."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float, Integer, PRNGKeyArray, Shaped, UInt8

from jaxrx.codes import Code, Decoder, LDPCDecoder
from jaxrx.common.errors import InputError
from jaxrx.common.limits import check_size
from jaxrx.common.numerics import inverse_dft
from jaxrx.common.sampling import random_bits, split
from jaxrx.link.channel import Channel
from jaxrx.link.constellation import Constellation
from jaxrx.link.grid import Grid, TrainingSymbols, training_symbols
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

    A frame is any `training` symbols and then one codeword's OFDM symbols, or without a `code`
    one OFDM symbol, unless `data_symbols` asks for more. `training` is a count, or the symbols'
    values on every tone. Pilots are 1 unless `pilot_values` gives one value each, in the order of
    `pilots`. From one OFDM symbol to the next they move by `pilot_shift` used tones, and take the
    next of the `pilot_signs`.

    With a `power_delay_profile`, the channel has Rayleigh taps, drawn for each "symbol" or once for
    the "frame", as `fading` says. With `taps` it has those, and the receiver estimates them unless
    `taps_known`; a profile then says where it expects their power. Otherwise it is flat and known.

    >>> link = Link(tones=64, cyclic_prefix=4, modulation="qam16", nulls=Placement(14, "sideband"))
    >>> link.bits_per_frame, link.frame_length
    (200, 68)
    """

    grid: Grid
    constellation: Constellation
    cyclic_prefix: int = eqx.field(static=True)
    channel: Channel
    code: Code | None
    decoder: Decoder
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
        code: Code | None = None,
        decoder: Decoder | None = None,
        data_symbols: int | None = None,
        training: TrainingSymbols = 0,
        pilot_shift: int = 0,
        pilot_signs: Sequence[int] = (1,),
        fading: str | None = None,
        taps: Sequence[complex] | None = None,
        taps_known: bool = False,
    ) -> None:
        plan = TonePlan.place(tones, nulls, pilots, pilot_values)
        self.constellation = Constellation(modulation)
        check_size("cyclic_prefix", cyclic_prefix, tones, least=0)
        self.cyclic_prefix = cyclic_prefix
        longest = min(cyclic_prefix + 1, tones)
        self.channel = Channel.of(power_delay_profile, fading, taps, taps_known, longest)
        per_symbol = len(plan.data) * self.constellation.bits
        needed = 1 if code is None else -(-code.length // per_symbol)
        if code is not None and data_symbols not in (None, needed):
            raise InputError(f"a codeword takes {needed} OFDM symbols; leave out data_symbols")
        symbols = needed if data_symbols is None else data_symbols
        self.grid = Grid(
            plan, symbols, training_symbols(training, plan), pilot_shift, tuple(pilot_signs)
        )
        is_trained = self.channel.is_shared and self.grid.training
        if not (self.channel.is_known or plan.pilots or is_trained):
            raise InputError(
                "a fading channel cannot be estimated with no pilots; add pilots, or training "
                "symbols if it lasts for the frame, or make it a known channel"
            )
        self.code = code
        self.decoder = decoder or (LDPCDecoder() if code is None else code.default_decoder())
        self.interleaver = None if code is None else Interleaver(code.length, symbols * per_symbol)

    @property
    def plan(self) -> TonePlan:
        """The null, pilot and data tones of the first data symbol."""
        return self.grid.plan

    @property
    def power_delay_profile(self) -> tuple[float, ...] | None:
        """The mean powers that a receiver expects of the taps, or None if it knows them."""
        return self.channel.profile

    @property
    def tones(self) -> int:
        """The size N of the DFT."""
        return self.grid.tones

    @property
    def symbols_per_frame(self) -> int:
        """OFDM symbols in a frame, training symbols included."""
        return self.grid.symbols

    @property
    def bits_per_frame(self) -> int:
        """Information bits in a frame."""
        slots = self.grid.data_symbols * self.grid.data_tones * self.constellation.bits
        return slots if self.code is None else self.code.dimension

    @property
    def frame_length(self) -> int:
        """Samples in a frame, cyclic prefixes included."""
        return self.symbols_per_frame * (self.tones + self.cyclic_prefix)

    @property
    def channel_gain(self) -> float:
        """The channel's mean power gain."""
        return self.channel.gain

    @property
    def signal_power(self) -> float:
        """Mean received signal power per time sample."""
        return float((self.grid.energy * self.channel.tone_gains(self.tones)).mean())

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
        bits_key, taps_key, noise_key = split(key, 3)
        bits = random_bits(bits_key, self.bits_per_frame)
        labels = self._encode(bits)
        signal, taps = self.channel(taps_key, self._modulate(labels))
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
        shape = (self.grid.data_symbols, self.grid.data_tones, self.constellation.bits)
        return self.constellation.label(sent.reshape(sent.shape[:-1] + shape))

    def _encode(self, bits: UInt8[Array, "*batch bits"]) -> Integer[Array, "*batch symbols data"]:
        if self.code is not None and self.interleaver is not None:
            bits = self.interleaver.interleave(self.code.encode(bits))
        return self.label(bits)

    def _modulate(
        self, labels: Integer[Array, "*batch symbols data"]
    ) -> Complex[Array, "*batch symbols length"]:
        data = self.constellation.modulate(self.grid.spread(labels))
        body = inverse_dft(jnp.where(self.grid.is_data, data, self.grid.known_symbols))
        return jnp.concatenate([body[..., self.tones - self.cyclic_prefix :], body], axis=-1)
