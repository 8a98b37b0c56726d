"""The default of ep, under which each frame stops once it has settled."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxrx

from .test_turbo import BURSTY, CODED, IID, TONES, cross_entropy, simulate
from .test_turbo import LINK as DENSE

LINK = jaxrx.Link(**TONES)


@pytest.fixture(scope="module")
def case():
    noise, frames = simulate(LINK, IID, jax.numpy.asarray(-3), 600)  # more than one visit holds
    return jaxrx.make_receiver("ep", LINK, noise), frames


def test_packing_gives_what_the_scan_does_with_frames_that_stop_apart(case):
    receiver, frames = case
    packed, scanned = receiver(frames.samples), receiver(frames.samples, trace=True)
    np.testing.assert_allclose(packed.llr, scanned.llr, rtol=1e-2, atol=1e-2)
    taken = 1 + (np.diff(scanned.trace.impulse_variance[..., 0], axis=0) != 0).sum(axis=0)
    assert (taken.min(), taken.max()) == (3, 8) and taken.mean() < 5


@pytest.mark.slow
def test_coded_frames_leave_the_batch_as_they_decode_with_the_result_of_the_scan():
    noise, frames = simulate(CODED, IID, jax.numpy.asarray(-11), 70)
    receiver = jaxrx.make_receiver("ep", CODED, noise)
    packed = receiver(frames.samples)
    with jaxrx.code_path("accelerator"):
        scanned = receiver(frames.samples)
    decoded = np.asarray(scanned.status) == jaxrx.Status.OK
    assert 0.2 < decoded.mean() < 0.98 and (packed.status == scanned.status).mean() > 0.95
    assert np.median(abs(packed.llr - scanned.llr)) < 1e-2


def test_ep_decodes_layered_only_where_the_decoder_was_left_open():
    for decoder in (None, jaxrx.LDPCDecoder(20), jaxrx.LDPCDecoder(schedule="flooding")):
        link = jaxrx.Link(**TONES, code=CODED.code, decoder=decoder)
        assert jaxrx.make_receiver("ep", link, IID).prefers_layered == (decoder is None)
        assert not jaxrx.make_receiver("jcisb", link, IID).prefers_layered


def test_a_frame_s_result_does_not_depend_on_its_neighbours(case):
    receiver, frames = case
    first = receiver(frames.samples)
    second = receiver(frames.samples[::-1].at[::2].set(np.nan))
    np.testing.assert_array_equal(second.llr[1::2], first.llr[::-1][1::2])
    assert (second.status[::2] == jaxrx.Status.NON_FINITE).all()
    alone = jax.jit(jax.vmap(lambda samples: receiver(samples).llr))(frames.samples[:20])
    np.testing.assert_allclose(alone, first.llr[:20], rtol=1e-2, atol=1e-2)


def test_it_makes_about_the_errors_of_all_eight_iterations(case):
    receiver, frames = case
    eight = jaxrx.make_receiver("ep", LINK, receiver.noise, iterations=8)
    ours, full = (
        int((each(frames.samples).bits != frames.bits).sum()) for each in (receiver, eight)
    )
    assert ours == pytest.approx(full, rel=0.04)


def test_the_gradient_is_that_of_what_runs(case):
    receiver, frames = case

    def loss(factor):
        return cross_entropy(receiver.scaled(factor), frames)

    value, slope = map(float, jax.jit(jax.value_and_grad(loss))(3.0))
    assert value == pytest.approx(float(loss(3.0)), rel=1e-4)
    # The loss also has small jumps, where a frame stops one iteration sooner.
    assert slope == pytest.approx(float(loss(3.1) - loss(2.9)) / 0.2, rel=0.1)


@pytest.mark.parametrize(
    ("link", "noise", "options"),
    [(LINK, IID, {"iterations": 8}), (LINK, BURSTY, {}), (DENSE, IID, {}), (CODED, IID, {})],
)
def test_other_cases_run_all_their_iterations(link, noise, options):
    assert jaxrx.make_receiver("ep", link, noise, **options).schedule.settling is None


def test_a_file_settles_only_if_it_says_so(case, tmp_path):
    receiver, path = case[0], tmp_path / "receiver.json"
    jaxrx.save_receiver(path, receiver)
    assert jaxrx.load_receiver(path, LINK).schedule.settling == receiver.schedule.settling
    content = json.loads(path.read_text())
    assert content["version"] == 2
    del content["schedule"]["settling"]
    path.write_text(json.dumps(content | {"version": 1}))
    assert jaxrx.load_receiver(path, LINK).schedule.settling is None


def test_mistakes_are_named(case):
    schedule = case[0].schedule
    with pytest.raises(jaxrx.InputError, match="without a code"):
        jaxrx.make_receiver("ep", CODED, IID).with_schedule(schedule)
    with pytest.raises(jaxrx.InputError, match="tolerance"):
        replace(schedule.settling, tolerance=0)
    with pytest.raises(jaxrx.InputError, match="malformed"):
        jaxrx.Schedule.from_dict(schedule.to_dict() | {"settling": {"after": 2}})
