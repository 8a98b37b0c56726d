"""The 5G NR codes beside Sionna's: the same codewords, and the same block error rate.

Both decoders get the same LLRs, of BPSK in Gaussian noise. Sionna runs its default, 20 iterations
of flooding. Without Sionna (pip install '.[peers]'), and in a quick run, only jaxrx's rates are
measured.
"""

import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np

import jaxrx
from eval.study import Study, run

ITERATIONS, TARGET = 20, 0.05
# The dimension, the length, and two values of Eb/N0 in dB that bracket the target.
CASES = [(200, 600, (1.0, 1.6)), (1000, 1400, (2.3, 2.7)), (1000, 2000, (1.1, 1.5))]
DECODERS = {
    "flooding, 20": jaxrx.LDPCDecoder(ITERATIONS),
    "layered, 11": jaxrx.LDPCDecoder(11, schedule="layered"),
    "layered, 25": jaxrx.LDPCDecoder(25, schedule="layered"),
}
Decide = Callable[[np.ndarray], np.ndarray]


def main(study: Study) -> None:
    has_peer = not study.quick and find_spec("sionna") is not None
    if has_peer:
        study.table("nr_codewords", ["sizes", "lifting sizes", "that differ"], [codewords()])
    rows = [
        row
        for case in study.pick(CASES, quick=[(40, 96, (0.0, 3.0))])
        for row in error_rates(*case, blocks=study.pick(2048, quick=64), has_peer=has_peer)
    ]
    header = ["code", "decoder", "block errors", f"Eb/N0 for a rate of {TARGET}, dB"]
    study.table("nr_error_rates", header, rows)


def sizes() -> Iterator[tuple[int, int]]:
    """Both sides of each threshold in the standard, and random sizes at all of Sionna's rates."""
    for dimension in (12, 192, 193, 292, 293, 560, 561, 640, 641, 3824, 3825, 3840, 3841, 8448):
        yield from ((dimension, int(dimension / rate)) for rate in (0.2, 0.34, 0.669, 0.671, 0.9))
    random = np.random.default_rng(0)
    for dimension in np.geomspace(12, 8448, 130).astype(int).tolist():
        yield dimension, int(dimension / random.uniform(0.2, 0.95))


def codewords() -> list[int]:
    """How many sizes Sionna accepts, their distinct lifting sizes, and at how many we differ."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    random, liftings, differ = np.random.default_rng(1), [], 0
    for dimension, length in sizes():
        try:
            with warnings.catch_warnings(action="ignore"):
                theirs = LDPC5GEncoder(dimension, length)
        except ValueError:
            continue
        code = jaxrx.load_code("5g-nr", dimension, length)
        bits = random.integers(2, size=(4, dimension), dtype=np.uint8)
        differ += not np.array_equal(code.encode(bits), theirs(torch.from_numpy(bits).float()))
        liftings.append(code.lifting)
    return [len(liftings), len(set(liftings)), differ]


def error_rates(
    dimension: int, length: int, ebn0_db: tuple[float, float], blocks: int, has_peer: bool
) -> Iterator[list[str]]:
    code = jaxrx.load_code("5g-nr", dimension, length)
    entrants = {name: ours(code, decoder) for name, decoder in DECODERS.items()}
    if has_peer:
        entrants["Sionna"] = sionna(code)
    trials = [received(code, value, blocks) for value in ebn0_db]
    for name, decide in entrants.items():
        errors = [block_errors(decide, *trial) for trial in trials]
        first, second = np.log(np.maximum(errors, 0.5) / blocks)
        needed = ebn0_db[0] + np.ptp(ebn0_db) * (first - np.log(TARGET)) / (first - second)
        counts = " and ".join(f"{n} at {db} dB" for n, db in zip(errors, ebn0_db, strict=True))
        yield [f"({length}, {dimension})", name, f"{counts}, of {blocks}", f"{needed:.2f}"]


def received(code: jaxrx.LDPCCode, ebn0_db: float, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Random messages, and the LLRs of their codewords."""
    random = np.random.default_rng(0)
    bits = random.integers(2, size=(blocks, code.dimension), dtype=np.uint8)
    variance = 1 / (2 * code.rate * 10 ** (ebn0_db / 10))
    samples = random.normal(1 - 2.0 * np.asarray(code.encode(bits)), variance**0.5)
    return bits, (2 * samples / variance).astype(np.float32)


def block_errors(decide: Decide, bits: np.ndarray, llr: np.ndarray) -> int:
    decided = np.concatenate([decide(batch) for batch in llr.reshape(-1, 64, llr.shape[-1])])
    return int((decided != bits).any(axis=-1).sum())


def ours(code: jaxrx.LDPCCode, decoder: jaxrx.LDPCDecoder) -> Decide:
    return lambda llr: np.asarray(decoder(code, llr).information) < 0


def sionna(code: jaxrx.LDPCCode) -> Decide:
    """Sionna's LLRs are log P(1) / P(0)."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    decoder = LDPC5GDecoder(LDPC5GEncoder(code.dimension, code.length), num_iter=ITERATIONS)
    return torch.no_grad()(lambda llr: decoder(torch.from_numpy(-llr)).numpy())


if __name__ == "__main__":
    run(main)
