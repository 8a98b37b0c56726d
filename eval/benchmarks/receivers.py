"""From samples to LLRs: jaxrx, the FFTs that it cannot do without, and Sionna's plain chain."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxrx
from eval.benchmarks.timing import Call, frames_of, receiving

SNR_DB, TONES = 0, 2**18
FFT_PAIRS = 32


def plc_like(tones: int = 256, modulation: str = "qam4") -> jaxrx.Link:
    """paper-plc, with its shares of nulls and pilots kept at any size."""
    return jaxrx.Link(
        tones=tones,
        cyclic_prefix=4,
        modulation=modulation,
        nulls=jaxrx.Placement(80 * tones // 256, "random"),
        pilots=jaxrx.Placement(15 * tones // 256),
        power_delay_profile=[0.2] * 5,
    )


def ours(link: jaxrx.Link, name: str = "ep", iterations: int | None = None) -> Call:
    """A call that receives `TONES` tones."""
    noise = jaxrx.load_noise("paper-iid")
    samples = frames_of(link, noise, SNR_DB, TONES // link.tones).samples
    return receiving(jaxrx.make_receiver(name, link, noise, iterations=iterations), samples, SNR_DB)


def refined_gradient() -> None:
    """Compile the gradient of `ep-refined` on paper-plc, with respect to the whole receiver."""
    link = jaxrx.load_link("paper-plc")
    receiver = jaxrx.make_receiver("ep-refined", link, jaxrx.load_noise("paper-bursty"))

    def loss(receiver: jaxrx.Receiver, samples: jax.Array) -> jax.Array:
        return jax.nn.softplus(-abs(receiver(samples).llr)).mean()

    samples = np.zeros((8, link.frame_length), np.complex64)
    eqx.filter_jit(eqx.filter_grad(loss)).lower(receiver, samples).compile()


def ffts() -> Call:
    """A call that takes `TONES` tones through `FFT_PAIRS` FFTs and their inverses, by 256."""

    def pairs(batch: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, FFT_PAIRS, lambda _, x: jnp.fft.ifft(jnp.fft.fft(x)), batch)

    batches = jax.random.normal(jax.random.key(0), (TONES // 2**14, 64, 256), complex)
    transform = jax.jit(lambda batches: jax.lax.map(pairs, batches))
    return lambda: transform(batches).block_until_ready()


def sionna(batch: int, compiled: bool) -> Call:
    """A call that takes `batch` symbols of paper-plc through an FFT, LS, LMMSE and the demapper."""
    import torch
    from sionna.phy import mapping, mimo, ofdm

    link = jaxrx.load_link("paper-plc")
    frames = frames_of(link, jaxrx.load_noise("awgn"), 20, batch)
    is_known = np.fft.fftshift(~link.plan.is_data)  # a null is a pilot of value 0
    pilots = np.fft.fftshift(link.plan.known_symbols)[is_known].astype(np.complex64)
    pattern = ofdm.PilotPattern(is_known.reshape(1, 1, 1, -1), pilots.reshape(1, 1, -1))
    grid = ofdm.ResourceGrid(1, link.tones, 1.0, pilot_pattern=pattern)
    demodulate = ofdm.OFDMDemodulator(link.tones, 0, link.cyclic_prefix)
    estimate = ofdm.LSChannelEstimator(grid, interpolation_type="nn")
    streams = mimo.StreamManagement(np.ones((1, 1), int), 1)
    equalise = ofdm.LMMSEEqualizer(grid, streams, whiten_interference=False)
    demap = mapping.Demapper("app", "qam", 2)
    samples = torch.from_numpy(np.array(frames.samples)).reshape(batch, 1, 1, -1)
    variance = torch.tensor(float(link.noise_power(20)))

    def chain(samples: torch.Tensor) -> torch.Tensor:
        tones = demodulate(samples)
        return demap(*equalise(tones, *estimate(tones, variance), variance))

    receive = torch.compile(chain, dynamic=False) if compiled else chain
    call = torch.no_grad()(lambda: receive(samples))
    sent = np.asarray(frames.bits).reshape(batch, -1, 2)[:, np.argsort(link.plan.data ^ 128)]
    assert np.mean((call().numpy().ravel() > 0) != sent.ravel()) < 0.1, "the chain is miswired"
    return call
