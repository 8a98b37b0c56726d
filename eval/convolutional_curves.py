"""The (133, 171) code beside published figures: random codewords, as BPSK in Gaussian noise."""

import equinox as eqx
import jax
import numpy as np
from scipy.stats import norm

import jaxrx
from eval.study import Study, run

BITS_IN_BATCH, WRONG_FRAMES = 64_000, 400
# The message bits that differ, over all paths at each distance from the one sent.
SPECTRUM = {10: 36, 12: 211, 14: 1404, 16: 11_633, 18: 77_433, 20: 502_690}
# BER and FER by Eb/N0, from RSC_N140_K64_Viterbi_p32.txt in aff3ct/error_rate_references.
AFF3CT = {
    0: (1.00e-1, 6.14e-1),
    1: (3.76e-2, 2.83e-1),
    2: (7.91e-3, 7.18e-2),
    3: (9.58e-4, 1.00e-2),
    4: (6.37e-5, 7.28e-4),
}


def main(study: Study) -> None:
    short, rows = jaxrx.ConvolutionalCode(64), []
    for ebn0_db in study.pick(list(AFF3CT), quick=[0]):
        rates = error_rates(study, short, ebn0_db)
        pairs = zip(rates[1:], AFF3CT[ebn0_db], strict=True)
        rows.append([ebn0_db, *(f"{rate:.2e}" for pair in pairs for rate in pair)])
    study.table("aff3ct", ["Eb/N0, dB", "BER", "AFF3CT's", "FER", "AFF3CT's"], rows)
    if study.quick:
        return
    long, rows = jaxrx.ConvolutionalCode(2000), []
    for level in (2, 3, 3.5, 4):
        snr = 2 * long.rate * 10 ** (level / 10)
        bound = sum(bits * norm.sf((snr * distance) ** 0.5) for distance, bits in SPECTRUM.items())
        rows.append([level, f"{error_rates(study, long, level)[0]:.2e}", f"{bound:.2e}"])
    study.table("union_bound", ["Eb/N0, dB", "BER", "union bound"], rows)


def error_rates(study: Study, code: jaxrx.ConvolutionalCode, ebn0_db: float) -> np.ndarray:
    """The error rates of the message's bits, of the first polynomial's outputs, and of frames.

    A recursive systematic encoder has the same codewords, and those outputs as its message.
    """
    deviation = np.asarray((2 * code.rate * 10 ** (ebn0_db / 10)) ** -0.5)
    wrong, frames = np.zeros(3), 0
    while wrong[2] < study.pick(WRONG_FRAMES, quick=1):
        wrong += np.asarray(errors(code, deviation, jax.random.key(frames)))
        frames += BITS_IN_BATCH // code.dimension
    return wrong / frames / [code.dimension, code.dimension, 1]


@eqx.filter_jit
def errors(code: jaxrx.ConvolutionalCode, deviation: jax.Array, key: jax.Array) -> jax.Array:
    bits_key, noise_key = jax.random.split(key)
    bits = jax.random.bernoulli(bits_key, shape=(BITS_IN_BATCH // code.dimension, code.dimension))
    sent = code.encode(bits)
    received = 1 - 2.0 * sent + deviation * jax.random.normal(noise_key, sent.shape)
    decoding = code.decode(2 * received / deviation**2)
    message = (decoding.information < 0) != bits
    systematic = ((decoding.posterior < 0) != sent)[:, : 2 * code.dimension : 2]
    return jax.numpy.stack([message.sum(), systematic.sum(), message.any(axis=1).sum()])


if __name__ == "__main__":
    run(main)
