"""The decoder's FER beside AFF3CT's published runs: random codewords, as BPSK in Gaussian noise.

z is the difference in standard errors of the two counts together.
"""

import csv
from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np

import jaxrx
from eval.study import Study, run

BATCH, ERRORS, RANGE = 64, 300, (4e-3, 0.9)


def main(study: Study) -> None:
    rows = []
    for index, (name, code, iterations, ebn0_db, *theirs) in enumerate(references(study)):
        decoder, key = jaxrx.LDPCDecoder(iterations), jax.random.key(index)
        deviation = np.asarray((2 * code.dimension / code.length * 10 ** (ebn0_db / 10)) ** -0.5)
        errors = frames = 0
        while errors < study.pick(ERRORS, quick=1):
            errors += int(frame_errors(code, decoder, deviation, jax.random.fold_in(key, frames)))
            frames += BATCH
        pooled = (errors + theirs[0]) / (frames + theirs[1])
        rates = errors / frames, theirs[0] / theirs[1]
        z = np.subtract(*rates) / np.sqrt(pooled * (1 - pooled) * (1 / frames + 1 / theirs[1]))
        rows.append([name, ebn0_db, *(f"{rate:.2e}" for rate in rates), f"{z:+.1f}"])
    study.table("ldpc_curves", ["matrix", "Eb/N0, dB", "FER", "AFF3CT's", "z"], rows)


def references(study: Study) -> Iterator[tuple[str, jaxrx.LDPCCode, int, float, int, int]]:
    """The matrix's name and code, the iterations, Eb/N0, and their frame errors and frames."""
    if study.quick:
        yield "no reference", jaxrx.LDPCCode.construct(216, 0.5), 10, 1.0, 1, 2
        return
    folder = study.data / "codes"
    with (folder / "reference_curves.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["rule"] == "SPA" and RANGE[0] < float(row["fer"]) < RANGE[1]:
                code = jaxrx.load_alist(folder / f"{row['matrix']}.alist")
                settings = int(row["iterations"]), float(row["ebn0_db"])
                yield row["matrix"], code, *settings, int(row["frame_errors"]), int(row["frames"])


@eqx.filter_jit
def frame_errors(
    code: jaxrx.LDPCCode, decoder: jaxrx.LDPCDecoder, deviation: jax.Array, key: jax.Array
) -> jax.Array:
    def is_wrong(key: jax.Array) -> jax.Array:
        bits_key, noise_key = jax.random.split(key)
        bits = jax.random.bernoulli(bits_key, shape=(code.dimension,)).astype(np.uint8)
        sent = code.encode(bits)
        received = 1 - 2.0 * sent + deviation * jax.random.normal(noise_key, sent.shape)
        decided = decoder(code, 2 * received / deviation**2).posterior < 0
        return (code.message(decided) != bits).any()

    return jax.lax.map(is_wrong, jax.random.split(key, BATCH)).sum()


if __name__ == "__main__":
    run(main)
