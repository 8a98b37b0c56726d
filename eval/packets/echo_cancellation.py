"""A trial outside the receiver: cancelling the echoes that outlast the prefix, from soft symbols.

Aligned frames of `acoustic`'s size meet the seminar room, whose late echoes are turned down in
steps. Each round of a turbo loop in NumPy estimates the impulse response from the soft symbols,
and decodes. The three variants differ in what they make of the late echoes:

- "prefix" looks for paths within the prefix, as jaxrx does, and takes the rest for noise;
- "DFT" looks for them over a DFT's length, and takes only their leakage for noise;
- "cancel" estimates 170 ms of them, and subtracts their leakage too.

The table gives the SNR from which nine frames in ten arrive.
"""

from functools import partial

import equinox as eqx
import numpy as np
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d
from scipy.sparse.linalg import LinearOperator, cg

import jaxrx
from eval.packets.common import in_db, threshold
from eval.study import Study, run

RATE, CENTRE, TONES, PREFIX, TRAINING, SYMBOLS = 12_000, 8250, 512, 144, 3, 18
USED = np.arange(-224, 224)
SLOTS, LENGTH = 2 * len(USED) * (SYMBOLS - TRAINING), SYMBOLS * (TONES + PREFIX)
TAPS = {"prefix": PREFIX + 3, "DFT": TONES, "cancel": 2000}
# The share of a tone's own LLR in its soft symbol; the best of those tried for each variant.
OWN = {"prefix": 0, "DFT": 0, "cancel": 0.6}
SIZE = fft.next_fast_len(LENGTH + max(TAPS.values()))
decode = eqx.filter_jit(lambda code, *given: code.default_decoder()(code, *given))


def main(study: Study) -> None:
    if study.quick:
        room = jaxrx.Room(
            0.995 ** np.arange(2000) * np.random.default_rng(0).normal(size=2000), 48e3
        )
    else:
        room = jaxrx.load_room(study.data / "rooms" / "seminar_room.wav").at_rate(48_000)
    shift = np.exp(-2j * np.pi * CENTRE / 48_000 * np.arange(len(room.response)))
    measured = signal.resample_poly(room.response * shift, RATE, 48_000)
    code, rows = jaxrx.load_code("5g-nr", dimension=6300, length=12_600), []
    for down_db in study.pick([0, 4.5], quick=[0]):
        response = measured * 10 ** (-down_db / 20 * (np.arange(len(measured)) >= PREFIX))
        late = 1 - np.sum(abs(response[:PREFIX]) ** 2) / np.sum(abs(response) ** 2)
        shares = [partial(arrivals, code, response, name, study.pick(5, quick=1)) for name in TAPS]
        found = [threshold(share, 16, study.pick(2, quick=20)) for share in shares]
        rows.append([f"{late:.0%}", *map(in_db, found)])
    study.table("echo_cancellation", ["energy after the prefix", *TAPS], rows)


def arrivals(
    code: jaxrx.LDPCCode, response: np.ndarray, variant: str, frames: int, snr_db: float
) -> float:
    """The share of the frames that arrive."""
    count = 0
    for random in map(np.random.default_rng, range(frames)):
        bits, order = random.integers(2, size=code.dimension), random.permutation(SLOTS)
        signs = 1.0 - 2 * np.append(code.encode(bits), random.integers(2, size=SLOTS - code.length))
        training = random.choice([-1.0, 1.0], 2 * len(USED) * TRAINING)
        heard = demodulate(signal.fftconvolve(modulate(points(training, signs[order])), response))
        noise = random.normal(size=(*heard.shape, 2)) @ [1, 1j] * 0.5**0.5
        heard = heard / heard.std() + noise * 10 ** (-snr_db / 20)
        count += np.array_equal(
            receive(code, heard, training, order, signs[code.length :], variant), bits
        )
    return count / frames


def points(*signs: np.ndarray) -> np.ndarray:
    """4-QAM on the used tones, from the mean sign of each bit."""
    return np.concatenate(signs).reshape(SYMBOLS, -1, 2) @ [1, 1j] * 0.5**0.5


def modulate(tones: np.ndarray, has_prefix: bool = True) -> np.ndarray:
    """The samples; without a prefix, this is the adjoint of `demodulate`."""
    spectra = np.zeros((SYMBOLS, TONES), complex)
    spectra[:, USED] = tones
    bodies = fft.ifft(spectra, norm="ortho")
    return np.hstack([bodies[:, -PREFIX:] * has_prefix, bodies]).ravel()


def demodulate(samples: np.ndarray) -> np.ndarray:
    """The used tones."""
    return fft.fft(samples[:LENGTH].reshape(SYMBOLS, -1)[:, PREFIX:], norm="ortho")[:, USED]


def receive(
    code: jaxrx.LDPCCode,
    heard: np.ndarray,
    training: np.ndarray,
    order: np.ndarray,
    padding: np.ndarray,
    variant: str,
) -> np.ndarray:
    """The bits after at most 15 rounds. The echoes' delay profile is learned on the way."""
    heard = heard / uniform_filter1d((abs(heard) ** 2).mean(axis=0), 17) ** 0.5
    delays, cancels = np.arange(TAPS[variant]), variant == "cancel"
    stays = np.clip(1 - (delays - PREFIX) / TONES, 0, 1) if cancels else np.ones(len(delays))
    profile, taps = np.exp(-delays / 300) / 300, np.zeros(len(delays), complex)
    prior, llr = np.append(np.zeros(code.length), 30 * padding), np.zeros(SLOTS)
    noise, messages = np.full((SYMBOLS, 1), 0.5), code.default_decoder().init(code, ())
    for _ in range(15):
        soft = points(training, np.tanh(prior[order] / 2))
        model, energy = channel_model(soft, len(delays), cancels), abs(soft) ** 2
        weights = np.repeat(1 / noise, len(USED))
        information = (energy / noise).sum() * TONES / len(USED)
        for _ in range(2):
            taps = lmmse(model, weights, heard.ravel(), profile, information, taps)
            parts = abs(taps) ** 2 * TONES / len(USED), 1 - 1 / (1 + profile * information)
            early, late = (np.divide(*(uniform_filter1d(x, n) for x in parts)) for n in (5, 101))
            profile = np.where(delays < PREFIX, early, late).clip(0) + 1e-7
        variances = 1 / (1 / profile + information)
        residual = heard - model.matvec(taps).reshape(heard.shape)
        response = fft.fft(taps * stays, 4 * TONES)[4 * USED]
        heard_alone = residual + response * soft
        own = np.minimum(energy / noise * (variances * stays**2).sum(), 0.9)
        response = response - own / (1 - own) * residual / np.where(energy > 0, soft, 1)
        fitted = np.minimum(energy.mean() / noise * variances.sum(), 0.8)
        noise = np.mean(abs(residual) ** 2, axis=1, keepdims=True) / (1 - fitted)
        errors = abs(heard_alone - response * soft) ** 2 - abs(response) ** 2 * (1 - energy)
        variance = np.maximum(errors.mean(axis=1, keepdims=True), 0.3 * noise)
        matched = (8**0.5 * heard_alone * response.conj() / variance)[TRAINING:]
        llr[order] = np.stack([matched.real, matched.imag], axis=-1).ravel()
        decoding = decode(code, llr[: code.length].astype(np.float32), messages)
        if decoding.satisfied:
            break
        messages = decoding.messages
        prior[: code.length] = decoding.extrinsic + OWN[variant] * llr[: code.length]
    return np.asarray(decoding.information < 0)


def channel_model(soft: np.ndarray, count: int, has_leakage: bool) -> LinearOperator:
    """From `count` taps to the tones that the `soft` symbols would give."""
    spectrum = fft.fft(modulate(soft), SIZE)

    def forward(taps: np.ndarray) -> np.ndarray:
        if has_leakage:
            return demodulate(fft.ifft(spectrum * fft.fft(taps, SIZE))).ravel()
        return (soft * fft.fft(taps, TONES)[USED]).ravel()

    def adjoint(tones: np.ndarray) -> np.ndarray:
        tones, summed = tones.reshape(soft.shape), np.zeros(TONES, complex)
        if has_leakage:
            return fft.ifft(spectrum.conj() * fft.fft(modulate(tones, False), SIZE))[:count]
        summed[USED] = (tones * soft.conj()).sum(axis=0)
        return fft.ifft(summed, norm="forward")[:count]

    return LinearOperator((soft.size, count), forward, adjoint, dtype=complex)


def lmmse(
    model: LinearOperator,
    weights: np.ndarray,
    heard: np.ndarray,
    profile: np.ndarray,
    information: float,
    start: np.ndarray,
) -> np.ndarray:
    """Eight steps of conjugate gradients towards the taps' posterior mean."""
    operator = partial(LinearOperator, (len(start),) * 2, dtype=complex)
    normal = operator(lambda taps: model.rmatvec(weights * model.matvec(taps)) + taps / profile)
    diagonal = operator(lambda taps: taps / (1 / profile + information))
    return cg(normal, model.rmatvec(weights * heard), start, maxiter=8, M=diagonal)[0]


if __name__ == "__main__":
    run(main)
