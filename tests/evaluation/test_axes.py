"""Each axis and law, held against closed forms for the conventional receiver."""

import warnings

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrx
from jaxrx import InputError, evaluate
from jaxrx.axes import axis_offset_db
from jaxrx.packets.traffic import Traffic

TONES = 16


def class_a(overlap, ratio):
    """The sum of Poisson counts over an OFDM symbol is Poisson: a tone's variances and shares."""
    count = np.arange(60)
    return (count / TONES / overlap + ratio) / (1 + ratio), stats.poisson.pmf(
        count, TONES * overlap
    )


def bernoulli_gaussian(probability, ratio):
    count = np.arange(TONES + 1)
    variances = (1 + count / TONES * ratio) / (1 + probability * ratio)
    return variances, stats.binom.pmf(count, TONES, probability)


def assert_near(point, ber):
    assert abs(point.ber - ber) < point.ber_high - point.ber_low < ber / 10


# At unit total power; for each axis, the noise power that it holds the signal against.
@pytest.mark.parametrize(
    ("law", "tones", "references"),
    [
        (
            "class-a:overlap=0.1,gaussian_ratio=0.01",
            class_a(0.1, 0.01),
            {
                "background": 0.01 / 1.01,
                "geometric": np.exp(
                    stats.poisson.expect(lambda m: np.log((10 * m + 0.01) / 1.01), (0.1,))
                ),
            },
        ),
        (
            "bernoulli-gaussian:probability=0.01,ratio_db=20",
            bernoulli_gaussian(0.01, 100),
            {"background": 0.5, "geometric": 0.5 * 101**0.01},
        ),
    ],
)
def test_a_mixture_has_its_closed_form_on_every_axis(link, law, tones, references):
    noise, (variances, shares) = jaxrx.load_noise(law).scaled(50.0), tones
    for axis, reference in (references | {"snr": 1, "ebn0": 2}).items():
        value = round(6 - 10 * np.log10(reference))
        (point,) = evaluate(link, noise, "dft", value, frames=20_000, axis=axis)
        snr = 10 ** (value / 10) * reference
        assert (point.axis, point.snr_db) == (axis, value)
        assert_near(point, shares @ stats.norm.sf(np.sqrt(snr / variances)))


def test_alpha_stable_noise_has_the_error_rate_of_scipy_s_law(link):
    """A tone's noise is stable too, N^(1/α − 1/2) times as large."""
    alpha, value = 1.5, 12
    noise = jaxrx.AlphaStableNoise(alpha, power=9)
    (point,) = evaluate(link, noise, "dft", value, frames=40_000, axis="geometric")
    size = 0.5 * (10 ** (-value / 10) / np.exp(np.euler_gamma * (2 / alpha - 1))) ** 0.5
    assert_near(point, stats.levy_stable.sf(0.5**0.5 / size / TONES ** (1 / alpha - 0.5), alpha, 0))
    for axis in ("snr", "ebn0", "background"):
        with pytest.raises(InputError, match=r"has no .* --axis geometric"):
            evaluate(link, noise, "dft", 0, axis=axis)


def test_eb_n0_charges_prefix_and_pilots_to_the_information_bits(noise):
    code = jaxrx.ConvolutionalCode(10, ["7", "5"])
    link = jaxrx.Link(tones=16, cyclic_prefix=4, nulls=[0, 1], pilots=[2, 3], code=code)
    energy = 14 / 16 * 20
    assert jaxrx.noise_at(link, noise, 10, "ebn0").power == pytest.approx(energy / 10 / 10)


def test_a_recording_has_the_axes_of_its_model(link):
    model = jaxrx.GaussianMixture([2, 300], [0.9, 0.1])
    replay = jaxrx.NoiseReplay(model.sample(jax.random.key(0), 100_000))
    for axis in ("background", "geometric"):
        powers = [float(jaxrx.noise_at(link, each, 5, axis).power) for each in (model, replay)]
        assert powers[0] == pytest.approx(powers[1], rel=0.05)


def test_a_run_does_not_resume_on_another_axis(link, noise, tmp_path):
    evaluate(link, noise, "dft", 0, frames=5, axis="ebn0", out=tmp_path)
    with pytest.raises(InputError, match='axis is "ebn0" there'):
        evaluate(link, noise, "dft", 0, frames=5, out=tmp_path)


def test_a_receiver_made_for_another_power_is_named_or_matched(link, noise, dft):
    def information(receiver, **options):
        return evaluate(link, noise, receiver, 0, frames=100, **options)["dft", 0].information

    scaled = jaxrx.make_receiver("dft", link, jaxrx.noise_at(link, noise, 20))
    with pytest.warns(UserWarning, match=r"power 0\.01, .* has 1\. .* 20\.0 dB off"):
        warned = information(scaled)
    with warnings.catch_warnings(action="error"):
        assert information(scaled, match_power=False) == warned < 0
        assert information(scaled, match_power=True) == pytest.approx(information(dft), rel=1e-4)


def test_eb_n0_of_packets_charges_their_preamble_and_not_the_gap(noise):
    traffic = Traffic.of(jaxrx.load_link("wifi-a"), 100, 6)
    samples = 400 + 80 * np.ceil((16 + 8 * 104 + 6) / 24)  # the check bytes are overhead too
    assert axis_offset_db(traffic, noise, "ebn0") == pytest.approx(
        10 * np.log10(800 / samples), abs=0.15
    )
