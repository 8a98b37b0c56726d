"""An OFDM link: it transmits bits and simulates what a receiver would record."""

import copy
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Integer, PRNGKeyArray, Shaped, UInt8

from jaxrx.codes import Code, Decoder, LDPCDecoder
from jaxrx.common.errors import InputError
from jaxrx.common.limits import check_size
from jaxrx.common.numerics import dft, inverse_dft
from jaxrx.common.sampling import random_bits, split
from jaxrx.link.arrays import is_concrete
from jaxrx.link.assembly import (
    as_constellation,
    check_pilots,
    check_types,
    check_unused,
    checked_gains,
    count_data_symbols,
    fitted_interleaver,
)
from jaxrx.link.channel import Channel
from jaxrx.link.constellation import Constellation
from jaxrx.link.grid import Grid
from jaxrx.link.interleaver import Interleaver
from jaxrx.link.multipath import Multipath
from jaxrx.link.pattern import TrainingSymbols
from jaxrx.link.priors.contract import Windows
from jaxrx.link.tones import Bins, Placement, TonePlan
from jaxrx.noise import Noise, NoiseDraw


class Frame(eqx.Module):
    """One simulated frame: the `samples` that a receiver gets, and the truth behind them.

    Attributes:
        samples: complex baseband, prefixes included, of shape [..., frame_length]. Several sensors
            add an axis after the batch's, here and in `taps` and `noise`.
        bits: the information bits, [..., bits_per_frame].
        labels: of the data tones, [..., *grid.data_shape].
        taps: the channel that each OFDM symbol met, [..., symbols, taps].
        noise: what was added to the signal.
    """

    samples: Complex[Array, "*batch frame_length"]
    bits: UInt8[Array, "*batch bits"]
    labels: Integer[Array, "*batch rows data"]
    taps: Complex[Array, "*batch symbols taps"]
    noise: NoiseDraw


class Link(eqx.Module):
    """Everything that transmitter and receiver agree on for one aligned frame.

        bits → code → interleaver → constellation → grid → inverse DFT → cyclic prefix → channel

    Each part is given ready, or built from the keywords that describe it. Those keywords make a
    frame of any `training` symbols and then one codeword's OFDM symbols, or without a `code` one
    OFDM symbol. With no word on the channel, it is flat and known.

    Args:
        tones: the size N of the DFT.
        cyclic_prefix: in samples.
        modulation: a `Constellation`, or the name of one.
        nulls: the bins that carry nothing, or a `Placement` of them.
        pilots: the bins with known symbols, or a `Placement` of them.
        pilot_values: one for each of the `pilots`, in their order; by default 1.
        power_delay_profile: the mean linear power of each Rayleigh tap. With `taps`, where the
            receiver expects their power.
        code: one codeword fills a frame.
        decoder: by default the code's own.
        data_symbols: OFDM symbols with data, on a link without a code.
        training: wholly known OFDM symbols before them: a count, or values [symbols, tones].
        pilot_shift: used tones by which the pilots move up from one OFDM symbol to the next.
        pilot_signs: factors on the pilots of successive OFDM symbols, repeated as needed.
        fading: whether Rayleigh taps are drawn for each "symbol" or once for the "frame".
        taps: a fixed channel's complex amplitudes, one sample apart.
        taps_known: whether the receiver is told those `taps`.
        grid: a `Grid`, in the place of `tones` and the keywords for nulls, pilots and symbols.
        channel: a `Channel`, in the place of `power_delay_profile`, `fading` and `taps`.
        interleaver: by default pseudo-random. Slots beyond its own hold known padding.
        sensors: how many receive each frame, or the gain of each: see `with_sensors`.

    Raises:
        InputError: if a part is malformed, is described twice, or does not fit the others.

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
    sensor_gains: tuple[float, ...] | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        *,
        tones: int | None = None,
        cyclic_prefix: int = 0,
        modulation: str | Constellation = "qam4",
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
        grid: Grid | None = None,
        channel: Channel | None = None,
        interleaver: Interleaver | None = None,
        sensors: int | Sequence[float] = 1,
    ) -> None:
        check_types(grid=grid, channel=channel, code=code, interleaver=interleaver)
        self.constellation = as_constellation(modulation)
        if grid is None:
            if tones is None:
                raise InputError("a link needs the number of tones, or a grid")
            plan = TonePlan.place(tones, nulls, pilots, pilot_values)
            per_symbol = len(plan.data) * self.constellation.bits
            symbols = count_data_symbols(per_symbol, code, interleaver, data_symbols)
            grid = Grid(plan, symbols, training, pilot_shift, pilot_signs)
        else:
            check_unused(
                "grid",
                tones=tones not in (None, grid.tones),
                nulls=np.array(nulls).size,
                pilots=np.array(pilots).size,
                pilot_values=pilot_values is not None,
                data_symbols=data_symbols is not None,
                training=np.any(training),
                pilot_shift=pilot_shift,
                pilot_signs=tuple(pilot_signs) != (1,),
            )
        check_size("cyclic_prefix", cyclic_prefix, grid.tones, least=0)
        if channel is None:
            longest = min(cyclic_prefix + 1, grid.tones)
            channel = Multipath.of(power_delay_profile, fading, taps, taps_known, longest)
        else:
            check_unused(
                "channel",
                power_delay_profile=power_delay_profile is not None,
                fading=fading,
                taps=taps is not None,
                taps_known=taps_known,
            )
        check_pilots(grid, channel)
        self.grid, self.cyclic_prefix, self.channel, self.code = grid, cyclic_prefix, channel, code
        self.decoder = decoder or (LDPCDecoder() if code is None else code.default_decoder())
        self.interleaver = fitted_interleaver(interleaver, code, self.slots)
        self.sensor_gains = checked_gains(sensors)

    @classmethod
    def from_parts(
        cls,
        grid: Grid,
        constellation: Constellation | str,
        *,
        cyclic_prefix: int = 0,
        channel: Channel | None = None,
        code: Code | None = None,
        interleaver: Interleaver | None = None,
        decoder: Decoder | None = None,
    ) -> "Link":
        """The link of these parts, whose leaves may be traced.

        Args:
            grid: where data and known symbols lie.
            constellation: of the data tones, or its name.
            cyclic_prefix: in samples.
            channel: by default flat and known.
            code: one codeword fills a frame; by default there is none.
            interleaver: by default pseudo-random. Slots beyond its own hold known padding.
            decoder: by default the code's own.

        Returns:
            The link.

        Raises:
            InputError: if the parts do not fit each other.

        >>> grid = Grid.from_arrays([1, 0, 0, 0], [False, True, False, True])
        >>> Link.from_parts(grid, Constellation.from_points([1, 1j, -1j, -1])).bits_per_frame
        4
        """
        return cls(
            grid=grid,
            modulation=constellation,
            cyclic_prefix=cyclic_prefix,
            channel=channel,
            code=code,
            interleaver=interleaver,
            decoder=decoder,
        )

    @property
    def frame(self) -> "Link":
        """The link that a receiver is built on: this one. A waveform has such a link too."""
        return self

    @property
    def waveform(self) -> Any:
        """The `Waveform` whose packets this frame is part of; None if frames come aligned."""
        return None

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
    def slots(self) -> int:
        """Bits that a frame's data tones carry, after any coding."""
        return self.grid.data_count * self.constellation.bits

    @property
    def bits_per_frame(self) -> int:
        """Information bits in a frame."""
        return self.slots if self.code is None else self.code.dimension

    @property
    def frame_length(self) -> int:
        """Samples in a frame, cyclic prefixes included."""
        return self.symbols_per_frame * (self.tones + self.cyclic_prefix)

    @property
    def channel_gain(self) -> float:
        """The channel's mean power gain."""
        return self.channel.gain

    @property
    def windows(self) -> Windows:
        """Where the receiver's DFT windows lie."""
        return self.channel.windows(self.symbols_per_frame, self.tones, self.cyclic_prefix)

    @property
    def signal_power(self) -> Any:
        """Mean received signal power per time sample: a float, unless a part is traced."""
        power = (self.grid.energy * self.channel.tone_gains(self.tones)).mean()
        return float(power) if is_concrete(power) else power

    def noise_power(self, snr_db: ArrayLike) -> Float[Array, ""]:
        """The mean total noise power, impulses included, that gives an SNR of `snr_db`."""
        return self.signal_power * 10 ** (-jnp.asarray(snr_db, float) / 10)

    @property
    def sensors(self) -> int:
        """How many sensors receive each frame. If several, samples are [..., sensors, length]."""
        return len(self.sensor_gains or (1,))

    def with_sensors(self, sensors: int | Sequence[float]) -> "Link":
        """The link as several microphones, antennas or wires receive it.

        Each has a draw of the channel of its own. The SNR is that of a sensor of gain 1, over the
        sensors' mean noise power.

        Args:
            sensors: their number, or the gain of each as a linear amplitude.

        Returns:
            The link.

        Raises:
            InputError: if there are none or too many, or a gain is negative.
        """
        link = copy.copy(self)
        object.__setattr__(link, "sensor_gains", checked_gains(sensors))
        return link

    def without_code(self) -> "Link":
        """The link whose information bits are this one's slots."""
        if self.code is None:
            return self
        return eqx.tree_at(lambda old: (old.code, old.interleaver), self, (None, None))

    def sends_like(self, other: "Link") -> bool:
        """Whether the `other` link has the same transmitter, and as many sensors."""
        sent = [
            (link.grid, link.constellation, link.cyclic_prefix, link.code, link.interleaver)
            for link in (self, other)
        ]
        return self.sensors == other.sensors and bool(eqx.tree_equal(*sent))

    def transmit(self, bits: ArrayLike) -> Complex[Array, "*batch frame_length"]:
        """From information bits to samples: `encode`, `map_to_tones` and `modulate` in turn.

        Args:
            bits: zeros and ones, of shape [..., bits_per_frame].

        Returns:
            Complex baseband samples, [..., frame_length].

        Raises:
            InputError: if the last axis has another length.
        """
        return self.modulate(self.map_to_tones(self.encode(bits)))

    def encode(self, bits: ArrayLike) -> Integer[Array, "*batch rows data"]:
        """Code and interleave information bits, and group them into labels.

        Args:
            bits: zeros and ones, of shape [..., bits_per_frame].

        Returns:
            The data tones' labels, [..., *grid.data_shape].

        Raises:
            InputError: if the last axis has another length.
        """
        bits = jnp.asarray(bits, jnp.uint8)
        if bits.shape[-1:] != (self.bits_per_frame,):
            raise InputError(
                f"a frame of this link holds {self.bits_per_frame} bits, "
                f"but the bits have shape {bits.shape}"
            )
        if self.code is not None and self.interleaver is not None:
            bits = self.interleaver.interleave(self.code.encode(bits))
        return self.label(bits)

    def map_to_tones(
        self, labels: Integer[Array, "*batch rows data"]
    ) -> Complex[Array, "*batch symbols tones"]:
        """Put the points of `labels` on the data tones, and the known symbols on the others.

        Args:
            labels: of shape [..., *grid.data_shape].

        Returns:
            The value of every tone, [..., symbols, tones].
        """
        data = self.constellation.modulate(self.grid.spread(labels))
        return jnp.where(self.grid.is_data, data, self.grid.known_symbols)

    def modulate(
        self, tones: Complex[Array, "*batch symbols tones"]
    ) -> Complex[Array, "*batch length"]:
        """The unitary inverse DFT of each OFDM symbol, behind its cyclic prefix.

        Args:
            tones: of shape [..., symbols, tones], for any number of OFDM symbols.

        Returns:
            Their samples end to end, [..., symbols·(cyclic_prefix + tones)].
        """
        body = inverse_dft(jnp.asarray(tones, complex))
        blocks = jnp.concatenate([body[..., self.tones - self.cyclic_prefix :], body], axis=-1)
        return blocks.reshape(*blocks.shape[:-2], blocks.shape[-2] * blocks.shape[-1])

    def demodulate(self, samples: ArrayLike) -> Complex[Array, "*batch symbols tones"]:
        """The inverse of `modulate`: drop the prefixes, and take the unitary DFT.

        Args:
            samples: of shape [..., frame_length].

        Returns:
            The received tones, [..., symbols, tones].
        """
        return dft(self.remove_prefix(jnp.asarray(samples, complex)))

    def simulate(self, key: PRNGKeyArray, noise: Noise) -> Frame:
        """Send random bits through the channel and add noise, all in the time domain.

        Args:
            key: the JAX key that decides bits, channel and noise. Map over keys for a batch.
            noise: at the level wanted, such as ``noise.with_power(link.noise_power(snr_db))``.

        Returns:
            The frame, with the truth behind it.
        """
        bits_key, taps_key, noise_key = split(key, 3)
        bits = random_bits(bits_key, self.bits_per_frame)
        labels = self.encode(bits)
        sent = self.modulate(self.map_to_tones(labels)).reshape(self.symbols_per_frame, -1)
        draw = noise.draw_sensors(noise_key, self.sensors, self.frame_length)
        if self.sensor_gains is None:
            signal, taps = self.channel(taps_key, sent, self.cyclic_prefix)
        else:
            through = jax.vmap(lambda own: self.channel(own, sent, self.cyclic_prefix))
            gains = np.array(self.sensor_gains)[:, None, None]
            signal, taps = (x * gains for x in through(jax.random.split(taps_key, self.sensors)))
        signal = signal.reshape(*signal.shape[:-2], self.frame_length)
        return Frame(signal + draw.samples, bits, labels, taps, draw)

    def remove_prefix(
        self, samples: Shaped[Array, "*batch frame_length"]
    ) -> Shaped[Array, "*batch symbols tones"]:
        """`samples` [..., frame_length] as [..., symbols, tones], without the cyclic prefixes."""
        if samples.shape[-1:] != (self.frame_length,):
            raise InputError(
                f"a frame of this link has {self.frame_length} samples, but the samples have "
                f"shape {samples.shape}; give whole frames along the last axis"
            )
        shape = (*samples.shape[:-1], self.symbols_per_frame, self.cyclic_prefix + self.tones)
        return samples.reshape(shape)[..., self.cyclic_prefix :]

    def label(self, sent: UInt8[Array, "*batch slots"]) -> Integer[Array, "*batch rows data"]:
        """The data tones' labels, from a frame's bits in the order they are `sent`."""
        shape = (*self.grid.data_shape, self.constellation.bits)
        return self.constellation.label(sent.reshape(sent.shape[:-1] + shape))
