"""Exact BCJR decoding of the terminated (133, 171) code, here and in Sionna."""

from collections.abc import Callable

import jax
import numpy as np

import jaxrx

BITS = 1000


def ours(batch: int) -> Callable[[], object]:
    """A function that decodes `batch` codewords with jaxrx."""
    code, llr = _problem(batch)
    decode, on_device = jax.jit(code.decode), jax.device_put(llr)
    return lambda: decode(on_device).information.block_until_ready()


def sionna(batch: int, algorithm: str) -> Callable[[], object]:
    """A function that decodes the same codewords with Sionna, by "map", "log" or "maxlog"."""
    import torch
    from sionna.phy.fec.conv import BCJRDecoder

    code, llr = _problem(batch)
    polynomials = tuple(f"{polynomial:b}" for polynomial in code.polynomials)
    decode = BCJRDecoder(gen_poly=polynomials, terminate=True, hard_out=False, algorithm=algorithm)
    logits = torch.from_numpy(-llr)  # Sionna's are log P(1) / P(0)
    return torch.no_grad()(lambda: decode(logits))


def _problem(batch: int) -> tuple[jaxrx.ConvolutionalCode, np.ndarray]:
    """The code, and the LLRs of random codewords sent as BPSK at an Eb/N0 of 2 dB."""
    code = jaxrx.ConvolutionalCode(BITS)
    random = np.random.default_rng(0)
    codewords = np.asarray(code.encode(random.integers(2, size=(batch, BITS))))
    variance = 10**-0.2
    received = random.normal(1 - 2.0 * codewords, variance**0.5)
    return code, (2 * received / variance).astype(np.float32)
