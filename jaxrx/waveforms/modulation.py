"""From a link's frames to the samples that are sent."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Inexact, UInt8

from jaxrx.link import Link
from jaxrx.waveforms.bits import Bits
from jaxrx.waveforms.layout import Layout


def frame_samples(frame: Link, bits: Bits) -> Complex[np.ndarray, "symbols length"]:
    """A frame's OFDM symbols with their prefixes, for `bits` that zeros fill up."""
    samples = _transmit(frame, np.pad(bits, (0, frame.bits_per_frame - len(bits))))
    return np.asarray(samples).reshape(frame.symbols_per_frame, -1)


@eqx.filter_jit
def _transmit(frame: Link, bits: UInt8[ArrayLike, " bits"]) -> Complex[Array, " samples"]:
    return frame.transmit(bits)


def modulated(link: Link, tones: Complex[np.ndarray, "symbols tones"]) -> np.ndarray:
    """The samples of OFDM symbols with these tones, end to end."""
    return np.asarray(_modulate(link, tones)).ravel()


@eqx.filter_jit
def _modulate(link: Link, tones: Complex[Any, "symbols tones"]) -> Array:
    return link.modulate(tones)


def on_air(
    layout: Layout, samples: Inexact[np.ndarray, " samples"], first: int = 0
) -> Inexact[np.ndarray, " samples"]:
    """Complex samples from number `first` as they are sent: real at the same power, if need be."""
    if not (layout.is_real and np.iscomplexobj(samples)):
        return samples
    if layout.carrier:
        turns = layout.carrier / layout.sample_rate * (first + np.arange(len(samples)))
        samples = samples * np.exp(2j * np.pi * turns)
    return 2**0.5 * samples.real
