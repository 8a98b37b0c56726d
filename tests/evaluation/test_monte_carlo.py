import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrx
from jaxrx import InputError, evaluate
from jaxrx.evaluation.simulation import Simulation, frame_keys
from jaxrx.evaluation.stopping import StopRule


class Cheat(jaxrx.Bound):
    """Gets every frame right and explains half of the noise's amplitude, but for chosen frames.

    It flags as non-finite those with a first bit of 1 if its model is louder than the truth, and
    spoils a bit of the first frame of every `frames_in_pool`.
    """

    frames_in_pool: int = eqx.field(static=True, default=1)

    @property
    def pool(self):
        return self.frames_in_pool

    def run(self, frame, weight=None):
        lost = (frame.bits[:, 0] == 1) & (self.noise_power > 1)
        spoilt = (jnp.arange(len(lost)) % self.pool == 0) & (self.pool > 1)
        return jaxrx.Reception(
            bits=frame.bits.at[:, 0].add(spoilt.astype(jnp.uint8)),
            labels=frame.labels,
            impulses=self.link.remove_prefix(frame.noise.samples) / 2,
            status=jnp.where(lost, jaxrx.Status.NON_FINITE.value, jaxrx.Status.OK.value),
            llr=None,
            symbols=None,
            channel=None,
            trace=None,
        )


@pytest.fixture(scope="module")
def cheat(link, noise):
    return Cheat("cheat", link, noise, noise.power)


def counts(point):
    return point.frames, point.frame_errors, point.bit_errors, point.symbol_errors


def test_rates_match_theory(link, noise):
    results = evaluate(link, noise, "dft", [8, 0, 4], frames=20_001)
    assert [point.snr_db for point in results] == [0, 4, 8]
    for point in results:
        ber = stats.norm.sf(10 ** (point.snr_db / 20))
        assert (point.frames, point.bits, point.symbols) == (20_001, 640_032, 320_016)
        for name, trials in {"ber": 1, "ser": 2, "fer": 32}.items():
            width = getattr(point, f"{name}_high") - getattr(point, f"{name}_low")
            assert getattr(point, name) == pytest.approx(1 - (1 - ber) ** trials, abs=width)


def test_a_point_ends_on_the_very_frame_that_completes_its_errors(link, noise, dft):
    (point,) = evaluate(link, noise, dft, 11, errors=200)
    assert point.frame_errors == 200
    assert point.frames > 10_000  # several steps
    (same,) = evaluate(link, noise, dft, 11, frames=point.frames)
    (shorter,) = evaluate(link, noise, dft, 11, frames=point.frames - 1)
    assert counts(same) == counts(point)
    assert shorter.frame_errors == 199


def test_counts_depend_on_the_seed_and_not_on_batch_size_or_company(link, noise, dft, cheat):
    alone = counts(evaluate(link, noise, dft, 10, errors=300)["dft", 10])
    batched = evaluate(link, noise, dft, 10, errors=300, batch_size=37)
    together = evaluate(link, noise, [cheat, dft], [5, 10], errors=300, max_frames=30_000)
    reseeded = evaluate(link, noise, dft, 10, errors=300, seed=1)
    assert counts(batched["dft", 10]) == counts(together["dft", 10]) == alone
    assert counts(reseeded["dft", 10]) != alone
    assert counts(together["cheat", 10]) == (30_000, 0, 0, 0)


def test_frame_numbers_past_32_bits_give_new_frames(link, noise, dft):
    simulation = Simulation(link, noise, {"dft": dft}, seed=0)

    def errors(first):
        return dict(simulation.step(["dft"], 0.0, first, 100))["dft"].bit_errors[:100].tolist()

    assert errors(2**32 - 50)[50:] == errors(2**32)[:50] != errors(0)[:50]
    assert len(np.unique(frame_keys(0, 2 ** np.arange(62)), axis=0)) == 62


@pytest.mark.parametrize(("seconds", "expected"), [(1e9, [1, 2, 4, 8, 16, 32]), (0, [1, 1, 1, 1])])
def test_steps_grow_only_while_they_are_quick(link, noise, dft, monkeypatch, seconds, expected):
    monkeypatch.setattr("jaxrx.evaluation.simulation._STEP_SECONDS", seconds)
    simulation = Simulation(link, noise, {"dft": dft}, seed=0)
    steps = [dict(simulation.step(["dft"], 0.0, 0, 10**9))["dft"] for _ in expected]
    assert [len(scores.start) / len(steps[0].start) for scores in steps] == expected


def test_other_snrs_seeds_and_lengths_compile_nothing(link, noise, dft, caplog):
    evaluate(link, noise, dft, 0, frames=1)
    with jax.log_compiles():
        evaluate(link, noise, dft, [-3.5, 7], errors=5, seed=2**40)
    assert not [line for line in caplog.messages if "Compiling" in line]


def test_pools_stay_whole_whatever_the_batch_size(link, noise, dft):
    pooled = Cheat("pooled", link, noise, noise.power, frames_in_pool=7)
    (point,) = evaluate(link, noise, pooled, 10, errors=3000, batch_size=37)
    assert (point.frames, point.frame_errors) == (7 * 2999 + 1, 3000)


def test_nmse_and_bounds(link, noise, cheat):
    (point,) = evaluate(link, noise, cheat, 10, frames=100)
    assert point.nmse_db == pytest.approx(10 * np.log10(1 / 4), abs=1e-4)
    assert point.bound


def test_a_non_finite_frame_is_wholly_wrong_and_reported(link, noise, cheat):
    with pytest.warns(RuntimeWarning, match=r"cheat went non-finite on \d+ frames, at -1 dB"):
        (point,) = evaluate(link, noise, cheat, -1, frames=400)
    lost = point.non_finite_frames
    assert 150 < lost < 250
    assert counts(point) == (400, lost, 32 * lost, 16 * lost)


@pytest.mark.parametrize("units", [1e-12, 1e12])
def test_receivers_are_scaled_with_the_noise_so_a_wrong_model_stays_wrong(
    link, noise, cheat, units
):
    receivers = {"right": cheat.scaled(units), "loud": cheat.scaled(4 * units)}
    with pytest.warns(RuntimeWarning, match="loud went non-finite"):
        results = evaluate(
            link, noise.scaled(units), receivers, [3, 9], frames=50, match_power=False
        )
    assert [point.non_finite_frames > 0 for point in results] == [False, False, True, False]


def test_each_receiver_leaves_the_sweep_below_the_target(link, noise, dft, cheat):
    results = evaluate(link, noise, [dft, cheat], range(1, 20, 3), frames=2000, stop_below=0.01)
    assert results.curve("dft").snr_db.tolist() == [1, 4, 7, 10]
    assert results.curve("cheat").snr_db.tolist() == [1]
    assert results.complete


def test_a_replay_has_wider_limits_than_its_frames_suggest(link, noise, dft):
    recording = np.random.default_rng(0).normal(size=(800, 2)) @ [1, 1j]
    replay = jaxrx.NoiseReplay(recording)
    (finite,) = evaluate(link, replay, dft.with_noise_power(replay.power), 3, frames=20_000)
    (endless,) = evaluate(link, noise, dft, 3, frames=20_000)
    assert finite.ser_low < endless.ser < finite.ser_high
    assert finite.ser_high - finite.ser_low > 10 * (endless.ser_high - endless.ser_low)
    with pytest.raises(InputError, match="fit a model"):
        evaluate(link, replay, "dft", 3)


def test_default_effort_shrinks_with_the_size_of_a_frame():
    def rule(**size):
        return dataclasses.astuple(StopRule.choose(jaxrx.Link(**size), None, None, None))

    assert rule(tones=256) == (500, 20_000)
    assert rule(tones=4096, modulation="qam256") == (30, 300)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": []}, "one or more SNRs"),
        ({"snr_db": [0, np.nan]}, "one or more SNRs"),
        ({"snr_db": "loud"}, "must be numbers"),
        ({"frames": 0}, "frames is 0"),
        ({"frames": 2.5}, "whole number"),
        ({"frames": 10, "errors": 5}, "either frames"),
        ({"seed": -1}, "the seed is -1"),
        ({"batch_size": 10**9}, "the batch size"),
        ({"stop_below": 1.5}, "between 0 and 1"),
        ({"time_limit": 0}, "positive number of seconds"),
        ({"metric": "sre"}, "unknown metric"),
        ({"receivers": []}, "no receiver"),
        ({"receivers": ["dft", "dft"]}, "two receivers are named"),
        ({"receivers": [3]}, "a receiver, its name or a function"),
        ({"noise": "awgn"}, "load_noise"),
        ({"link": "paper-plc"}, "load_link"),
        ({"link": jaxrx.Link(tones=16, modulation="bpsk")}, "made for a link with other"),
    ],
)
def test_mistakes_are_named(link, noise, dft, options, message, tmp_path):
    arguments = {"link": link, "noise": noise, "receivers": dft, "snr_db": 0, **options}
    with pytest.raises(InputError, match=message):
        evaluate(**arguments, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_information_is_the_capacity_for_true_llrs_and_negative_for_overconfident_ones(
    link, noise, dft
):
    receivers = {"true": dft, "sure": dft.scaled(0.01)}
    results = jaxrx.evaluate(link, noise, receivers, 0, frames=4000, match_power=False)
    llr = 2 + 2 * np.random.default_rng(0).normal(size=10**6)  # of a 4-QAM bit at 0 dB
    for label, scale in (("true", 1), ("sure", 100)):
        expected = 1 - np.logaddexp(0, -scale * llr).mean() / np.log(2)
        assert results.curve(label, "information").value == pytest.approx([expected], rel=0.03)
    assert results["sure", 0].information < 0 < results["true", 0].information
