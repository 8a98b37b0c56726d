"""What every baseline promises, on one link and one shape so that each compiles once."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxrx

LINK = jaxrx.Link(
    tones=64,
    cyclic_prefix=1,
    nulls=jaxrx.Placement(12, "random"),
    pilots=list(range(0, 64, 4)),  # equal and evenly spaced, so they peak in the time domain
    power_delay_profile=[3.0, 1.0],
)
WHITE, COLOURED = np.ones(8), np.geomspace(1, 100, 8)
IMPULSIVE = jaxrx.GaussianMixture([1, 1000], [0.95, 0.05], spectrum=WHITE)

pytestmark = pytest.mark.parametrize("name", ["blanking", "clipping", "pp", "sbl"])


@eqx.filter_jit
def simulate(noise):
    return jax.vmap(lambda key: LINK.simulate(key, noise))(jax.random.split(jax.random.key(0), 400))


def receive(names, noise, snr_db):
    noise = noise.with_power(LINK.noise_power(snr_db))
    frames = simulate(noise)
    return frames, *(jaxrx.make_receiver(name, LINK, noise)(frames.samples) for name in names)


def errors(frames, reception):
    return int((reception.bits != frames.bits).sum())


@pytest.mark.parametrize("snr_db", [-10, 20])
def test_in_gaussian_noise_it_is_the_dft_receiver_with_the_same_spectrum(name, snr_db):
    gaussian = jaxrx.GaussianMixture([1, 1], [0.95, 0.05], spectrum=COLOURED)
    _, ours, dft = receive([name, "dft"], gaussian, snr_db)
    np.testing.assert_allclose(ours.llr, dft.llr, atol=1e-3 * abs(dft.llr).max())


def test_it_beats_the_dft_receiver_in_strong_impulses(name):
    frames, ours, dft = receive([name, "dft"], IMPULSIVE, -5)
    assert errors(frames, ours) < 0.6 * errors(frames, dft)
    noise = LINK.remove_prefix(frames.noise.samples)
    assert np.var(noise - ours.impulses) < 0.2 * np.var(noise)


def test_the_peaks_of_the_pilots_are_not_taken_for_impulses(name):
    frames, ours, dft = receive([name, "dft"], IMPULSIVE, 10)
    assert errors(frames, ours) < 1.05 * errors(frames, dft)


def test_its_llrs_foretell_its_errors(name):
    frames, ours = receive([name], IMPULSIVE, 0)
    foretold = float(jax.nn.sigmoid(-abs(ours.llr)).sum())
    assert 1 / 1.5 < foretold / errors(frames, ours) < 1.5


@pytest.mark.parametrize("snr_db", [-80, 50, 140])
def test_it_stays_finite_at_any_snr_and_on_silence(name, snr_db):
    frames, ours = receive([name], IMPULSIVE, snr_db)
    silent = jaxrx.make_receiver(name, LINK, IMPULSIVE).with_noise_power(LINK.noise_power(snr_db))
    assert not ours.status.any() and not silent(0 * frames.samples).status.any()
    assert snr_db < 0 or errors(frames, ours) <= 2


def test_a_bad_sample_spoils_its_own_frame_alone(name):
    samples = simulate(IMPULSIVE).samples.at[1, 9].set(np.nan)
    status = jaxrx.make_receiver(name, LINK, IMPULSIVE)(samples).status
    assert np.flatnonzero(status == jaxrx.Status.NON_FINITE).tolist() == [1]
