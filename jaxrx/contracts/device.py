"""The main programs on an accelerator's code path, against the same on the CPU's."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import numpy as np

import jaxrx
from jaxrx.common.devices import code_path

Program = Callable[[], np.ndarray]  # its inputs are fixed, so that a second call compiles nothing

TOLERANCE = 0.01
_FRAMES = 64


class Comparison(NamedTuple):
    """One program on the device and on the CPU.

    `difference` is the mean size of the results' difference, over that of the CPU's results. The
    times are of a second call, in seconds.
    """

    name: str
    difference: float
    seconds: float
    cpu_seconds: float

    @property
    def agrees(self) -> bool:
        """Whether the difference is within `TOLERANCE`, which a NaN is not."""
        return self.difference <= TOLERANCE


def compare_with_cpu() -> Iterator[Comparison]:
    """Run each of `PROGRAMS` on JAX's default device by the accelerator's path, and on the CPU."""
    cpu = jax.devices("cpu")[0]
    for name, build in PROGRAMS.items():
        with jax.default_device(cpu), code_path("cpu"):
            program = build()
            expected, cpu_seconds = _second_call(program)
        with code_path("accelerator"):
            found, seconds = _second_call(program)
        is_alike = found.shape == expected.shape
        difference = abs(found - expected).sum() / abs(expected).sum() if is_alike else np.inf
        yield Comparison(name, float(difference), seconds, cpu_seconds)


def _second_call(program: Program) -> tuple[np.ndarray, float]:
    program()
    start = time.perf_counter()
    return np.asarray(program(), float), time.perf_counter() - start


def _link(**options: Any) -> jaxrx.Link:
    tones: dict[str, Any] = {"nulls": jaxrx.Placement(12, "random"), "pilots": jaxrx.Placement(8)}
    return jaxrx.Link(tones=64, cyclic_prefix=2, power_delay_profile=[0.5] * 2, **tones, **options)


def _noise(name: str, count: int) -> np.ndarray:
    """Drawn by NumPy, which compiles nothing."""
    random, model = np.random.default_rng(0), jaxrx.load_noise(name)
    shares = np.asarray(model.probabilities, float)
    variances = random.choice(np.asarray(model.variances), count, p=shares / shares.sum())
    return (random.normal(size=2 * count).view(complex) * (variances / 2) ** 0.5).astype("c8")


def _samples(link: jaxrx.Link, noise: jaxrx.NoiseModel) -> np.ndarray:
    keys = jax.random.split(jax.random.key(0), _FRAMES)
    return np.asarray(_simulate(link, keys, noise).samples)


_simulate = eqx.filter_jit(jax.vmap(jaxrx.Link.simulate, (None, 0, None)))


def _receiver(name: str, noise_name: str, **options: Any) -> Program:
    """The posterior means of the bits, as ±1."""
    link = _link(**options)
    noise = jaxrx.load_noise(noise_name).with_power(link.noise_power(-3))
    receiver = cast(jaxrx.Receiver, jaxrx.make_receiver(name, link, noise))
    samples = _samples(link, noise)
    return lambda: np.tanh(np.asarray(receiver(samples).llr) / 2)


def _decoders() -> Program:
    """Layered and flooding belief propagation, and BCJR."""
    ldpc, random = jaxrx.load_code("5g-nr", 500, 1000), np.random.default_rng(0)
    trellis = jaxrx.ConvolutionalCode(494)
    llr = random.normal(3.5, 7**0.5, (_FRAMES, 1000)).astype(np.float32)  # of the zero codeword
    decoders = ldpc.decode, lambda llr: jaxrx.LDPCDecoder()(ldpc, llr), trellis.decode
    return lambda: np.tanh(np.array([decode(llr).posterior for decode in decoders]) / 2)


def _evaluation() -> Program:
    link, noise = _link(), jaxrx.load_noise("paper-iid")

    def error_rate() -> np.ndarray:
        return np.array(
            jaxrx.evaluate(link, noise, ["ep"], [-8], frames=16 * _FRAMES)["ep", -8].ser
        )

    return error_rate


def _training() -> Program:
    """How far two steps of gradient descent lower the loss."""
    link, noise = jaxrx.Link(tones=64, nulls=range(16)), jaxrx.load_noise("paper-iid")
    receiver = jaxrx.make_receiver("ep", link, noise, iterations=2)

    def gain() -> np.ndarray:
        training = jaxrx.train(receiver, noise, snr_db=-5, steps=2, batch_size=16)
        return 1 - training.validation_loss

    return gain


def _fitting() -> Program:
    """The logarithms of the variances that Baum-Welch finds."""
    samples = _noise("paper-iid", 20_000)
    return lambda: np.log(jaxrx.fit_noise(samples, model="markov", states=2).noise.variances)


def _packets() -> Program:
    """The place, the check and the bytes of each packet of 802.11a that is found in noise."""
    link = cast(jaxrx.Waveform, jaxrx.load_link("wifi-a"))
    sent = np.tile(np.pad(link.transmit(bytes(range(60)), rate=12), 400), 4)
    noise = _noise("paper-iid", len(sent))
    samples = sent + 0.2 * noise * np.std(sent) / np.std(noise)

    def received() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            packets = list(jaxrx.receive_packets(link, samples))
        return np.array([[each.ok * 1e3, *each.payload.ljust(60)[:60]] for each in packets])

    return received


PROGRAMS: dict[str, Callable[[], Program]] = {
    "evaluate, with ep": _evaluation,
    "ep-refined": lambda: _receiver("ep-refined", "paper-bursty"),
    "ep with a code": lambda: _receiver("ep", "paper-iid", code=jaxrx.load_code("5g-nr", 88, 176)),
    "the decoders": _decoders,
    "fit": _fitting,
    "train": _training,
    "receive packets": _packets,
}
