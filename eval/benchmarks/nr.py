"""A 5G NR code at equal block error rate, here and in Sionna.

Sionna's default is 20 iterations of flooding, and it has no early stop. Eleven layered iterations
make no more errors: see `eval.nr_codes`. Sionna gets that schedule too.
"""

import jax
import numpy as np

import jaxrx
from eval.benchmarks.timing import Call
from eval.nr_codes import received

DIMENSION, LENGTH, EBN0_DB = 1000, 2000, 1.5  # where about 2% of the blocks are wrong
ITERATIONS = {"flooding": 20, "layered": 11}


def ours(batch: int) -> Call:
    """A call that decodes `batch` codewords to the LLRs of their messages."""
    code, llr = _problem(batch)
    decoder = jaxrx.LDPCDecoder(ITERATIONS["layered"], schedule="layered")
    decode, on_device = jax.jit(lambda *given: decoder(*given).information), jax.device_put(llr)
    return lambda: decode(code, on_device).block_until_ready()


def sionna(batch: int, compiled: bool = False, schedule: str = "flooding") -> Call:
    """The same with Sionna, eagerly or after `torch.compile`."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    encoder = LDPC5GEncoder(DIMENSION, LENGTH)
    decoder = LDPC5GDecoder(encoder, cn_schedule=schedule, num_iter=ITERATIONS[schedule])
    torch.compiler.config.recompile_limit = 64  # all of Sionna's blocks share one entry point
    decode = torch.compile(decoder, dynamic=False) if compiled else decoder
    logits = torch.from_numpy(-_problem(batch)[1])
    return torch.no_grad()(lambda: decode(logits))


def _problem(batch: int) -> tuple[jaxrx.LDPCCode, np.ndarray]:
    code = jaxrx.load_code("5g-nr", DIMENSION, LENGTH)
    return code, received(code, EBN0_DB, batch)[1]
