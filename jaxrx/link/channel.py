"""The contract of a channel: it draws a response, and gives a receiver its prior."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, PRNGKeyArray

from jaxrx.common.errors import InputError
from jaxrx.link.convolution import analytic, convolve, convolve_run, convolve_varying
from jaxrx.link.priors.contract import ChannelPrior, Windows

_STEP = 8  # samples between two draws of taps that move, which are joined by straight lines


class Channel(eqx.Module):
    """A linear channel, y[n] = Σ h[n, l]·x[n − l], in samples of its link.

    A subclass writes `draw` and `prior`, and `check_channel` tests that the two agree. Taps that
    move within an OFDM symbol leak between its tones, and taps beyond the cyclic prefix spill into
    the next symbol.

    >>> import jax, jaxrx
    >>> class Rician(jaxrx.Channel):
    ...     def draw(self, key, times):
    ...         return 0.8 + 0.6 * jax.random.normal(key, (1, 1), complex)
    ...     def prior(self):
    ...         return jaxrx.TapPrior([0.36], mean=[0.8])
    >>> round(Rician().gain, 6)
    1.0
    """

    @abstractmethod
    def draw(
        self, key: PRNGKeyArray, times: Float[np.ndarray, " times"]
    ) -> Complex[Array, "#times taps"]:
        """One realisation of the impulse response.

        Args:
            key: a JAX random key.
            times: ascending, in samples from the start of a frame or packet; shape ``[times]``.

        Returns:
            The taps at those times, ``[times, taps]``, or ``[1, taps]`` if they do not move.
        """

    @abstractmethod
    def prior(self) -> ChannelPrior:
        """What a receiver may know of the channel: its statistics, and never a draw.

        Returns:
            Such as a `TapPrior` or a `DopplerPrior`, in the units of `draw`.
        """

    @property
    def is_block_fading(self) -> bool:
        """Whether `draw` is asked for one time in each OFDM symbol, whose taps then hold."""
        return False

    def at_rate(self, sample_rate: float) -> "Channel":
        """The same channel for samples at `sample_rate` Hz; itself, if it is given in samples."""
        return self

    def windows(self, symbols: int, tones: int, prefix: int) -> Windows:
        """Where the receiver's DFT windows lie.

        Args:
            symbols: the OFDM symbols in a frame.
            tones: the size of the DFT.
            prefix: the cyclic prefix, in samples.

        Returns:
            By default, those of an aligned frame.
        """
        return Windows.aligned(symbols, tones, prefix)

    def settings(self) -> dict[str, Any]:
        """JSON values, besides the profile, by which a stored receiver recognises its channel."""
        return {"channel": type(self).__name__}

    @property
    def gain(self) -> float:
        """The mean power gain."""
        return self.prior().gain

    def tone_gains(self, tones: int) -> Float[np.ndarray, " #tones"]:
        """The mean power gain on each tone of a DFT of size `tones`; one value if it is flat."""
        return self.prior().tone_gains(tones)

    @property
    def profile(self) -> tuple[float, ...] | None:
        """The variances that a receiver expects of the taps, or None if it knows them."""
        return self.prior().profile

    @property
    def is_known(self) -> bool:
        """Whether the receiver is told the taps."""
        return self.prior().is_known

    @property
    def is_shared(self) -> bool:
        """Whether an OFDM symbol tells the receiver of the channel of the others in its frame."""
        return self.prior().is_shared

    def __call__(
        self, key: PRNGKeyArray, blocks: Complex[Array, "symbols length"], prefix: int = 0
    ) -> tuple[Complex[Array, "symbols length"], Complex[Array, "symbols taps"]]:
        """Send a frame through one draw of the channel.

        Args:
            key: a JAX random key.
            blocks: the OFDM symbols with their prefixes, ``[symbols, length]``.
            prefix: the samples of each that the receiver drops.

        Returns:
            The received blocks, and the taps in the middle of each DFT window, ``[symbols, taps]``.
        """
        count, length = blocks.shape
        middles = np.arange(count) * length + (prefix + length - 1) / 2
        if self.is_block_fading:
            taps = self._drawn(key, middles)
            taps = jnp.broadcast_to(taps, (count, taps.shape[-1]))
            return convolve(blocks, taps), taps
        received, taps = self._through(key, blocks.ravel())
        rows = np.minimum(middles / _STEP, len(taps) - 1)
        before, share = rows.astype(int), (rows % 1)[:, None]
        taps = taps[before] * (1 - share) + taps[np.ceil(rows).astype(int)] * share
        return received.reshape(blocks.shape), taps

    def apply(
        self, key: PRNGKeyArray, samples: ArrayLike, sample_rate: float | None = None
    ) -> Inexact[Array, " samples"]:
        """Send a run of samples, such as a packet, through one draw of the channel.

        On real samples the taps act on the positive frequencies, and the result is real.

        Args:
            key: a JAX random key.
            samples: real or complex, ``[samples]``. Pad them with zeros to keep the last echoes.
            sample_rate: theirs in Hz, if it is not the one that the channel was made for.

        Returns:
            As many received samples.

        Raises:
            InputError: for a channel that fades by OFDM symbol, which a run of samples lacks.
        """
        if sample_rate is not None:
            return self.at_rate(sample_rate).apply(key, samples)
        samples = jnp.asarray(samples)
        if samples.ndim != 1:
            raise InputError(f"a channel takes one run of samples, not the shape {samples.shape}")
        if self.is_block_fading and not self.is_shared:
            raise InputError(
                "a channel that is drawn anew for each OFDM symbol takes only aligned frames; "
                'set fading to "frame", or give it a Doppler spread'
            )
        if jnp.iscomplexobj(samples):
            return self._through(key, samples)[0]
        return self._through(key, analytic(samples))[0].real

    def _through(self, key: PRNGKeyArray, samples: Array) -> tuple[Array, Array]:
        taps = self._drawn(key, np.arange(0.0, len(samples) + _STEP, _STEP))
        if len(taps) == 1:
            return convolve_run(samples, taps[0]), taps
        return convolve_varying(samples, taps, _STEP), taps

    def _drawn(self, key: PRNGKeyArray, times: np.ndarray) -> Complex[Array, "#times taps"]:
        taps = jnp.asarray(self.draw(key, times), complex)
        if taps.ndim != 2 or len(taps) not in (1, len(times)) or not taps.size:
            raise InputError(
                f"{type(self).__name__}.draw gave the shape {taps.shape} for {len(times)} times; "
                "it must be (times, taps), or (1, taps) for taps that do not move"
            )
        return taps
