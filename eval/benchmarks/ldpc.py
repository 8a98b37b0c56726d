"""Sum-product decoding of a rate-1/2 code, 20 iterations with no early stop, here and in Sionna."""

from collections.abc import Callable

import jax
import numpy as np

import jaxrx

ITERATIONS = 20


def ours(length: int, batch: int) -> Callable[[], object]:
    """A function that decodes `batch` codewords with jaxrx."""
    code, llr = _problem(length, batch)
    decoder = jaxrx.LDPCDecoder(ITERATIONS, early_stop=False)
    decode = jax.jit(lambda code, llr: decoder(code, llr).posterior)
    on_device = jax.device_put(llr)
    return lambda: decode(code, on_device).block_until_ready()


def sionna(length: int, batch: int, compiled: bool) -> Callable[[], object]:
    """A function that decodes the same codewords with Sionna, eagerly or after `torch.compile`."""
    import torch
    from scipy.sparse import csr_matrix
    from sionna.phy.fec.ldpc import LDPCBPDecoder

    code, llr = _problem(length, batch)
    decoder = LDPCBPDecoder(csr_matrix(code.matrix()), num_iter=ITERATIONS, hard_out=False)
    torch.compiler.config.recompile_limit = 64  # all of Sionna's blocks share one entry point
    decode = torch.compile(decoder, dynamic=False) if compiled else decoder
    logits = torch.from_numpy(-llr)  # Sionna's are log P(1) / P(0)
    return torch.no_grad()(lambda: decode(logits))


def _problem(length: int, batch: int) -> tuple[jaxrx.LDPCCode, np.ndarray]:
    """The code, and the LLRs of random codewords sent as BPSK at an Eb/N0 of 1.5 dB."""
    code = jaxrx.LDPCCode.construct(length, 0.5)
    random = np.random.default_rng(0)
    codewords = np.asarray(code.encode(random.integers(2, size=(batch, code.dimension))))
    variance = 10**-0.15
    received = random.normal(1 - 2.0 * codewords, variance**0.5)
    return code, (2 * received / variance).astype(np.float32)
