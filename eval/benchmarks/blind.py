"""A stream received blind, and with the model that it has learned by then."""

import numpy as np

import jaxrx
from eval.benchmarks.timing import Call, frames_of

SNR_DB, POOLS = 10, 8


def converged(name: str | None, noise: str) -> dict[str, Call]:
    """Calls that receive the second half of a stream of paper-plc, having learned on the first."""
    link = jaxrx.load_link("paper-plc")
    blind = jaxrx.BlindReceiver(link, name)
    frames = frames_of(link, jaxrx.load_noise(noise), SNR_DB, 2 * POOLS * blind.pool)
    first, second = np.split(np.asarray(frames.samples), 2)
    _, learned = blind.track(first)
    told = jaxrx.BlindReceiver(link, name, noise=learned.noise)
    _, kept = told.track(first)
    return {
        "blind": lambda: blind.track(second, learned)[0].llr.block_until_ready(),
        "model": lambda: told.track(second, kept)[0].llr.block_until_ready(),
    }
