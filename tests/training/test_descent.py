import shutil
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

import jaxrx
from jaxrx.training.batches import Batches
from jaxrx.training.trainer import Trainer

LINK = jaxrx.Link(tones=64, nulls=jaxrx.Placement(16, "random"))
NOISE = jaxrx.load_noise("paper-iid")
RIGHT = jaxrx.make_receiver("ep", LINK, NOISE, iterations=2)
WRONG = RIGHT.with_noise(NOISE.scaled(10))


def train(receiver=WRONG, **options):
    return jaxrx.train(receiver, NOISE, -5, **{"steps": 30, "batch_size": 16} | options)


@pytest.mark.parametrize("factor", [10, 0.01])
def test_it_mends_a_wrong_model_and_learns_only_what_is_asked(factor):
    wrong = RIGHT.with_noise(NOISE.scaled(factor))
    training = train(wrong, learn="variances")
    both = {"a": wrong, "b": training.receiver}
    results = jaxrx.evaluate(LINK, NOISE, both, -5, frames=500, match_power=False)
    assert results["b", -5].ser < 0.8 * results["a", -5].ser
    assert eqx.tree_equal(training.receiver.schedule, WRONG.schedule)
    np.testing.assert_array_equal(training.receiver.noise.probabilities, NOISE.probabilities)


@pytest.mark.filterwarnings("ignore:.*steps were skipped")
def test_steps_that_only_harm_leave_the_start():
    training = train(RIGHT, steps=3, learning_rate=30)
    assert training.best_step == 0
    assert eqx.tree_equal(training.receiver, RIGHT)


def test_a_step_that_is_not_finite_is_skipped(monkeypatch):
    run = Batches.run

    def spoil(self, index, offsets, differentiate=False):
        snr, score, gradients = run(self, index, offsets, differentiate=differentiate)
        return snr, score, gradients * np.nan if differentiate and index == 4 else gradients

    monkeypatch.setattr(Batches, "run", spoil)
    training = train()
    assert training.skipped == 1 and training.validation_loss[training.best] < 0.9


def test_an_interrupted_run_resumes_to_the_same_receiver(tmp_path, monkeypatch):
    step, taken, checkpoint = Trainer.step, [], tmp_path / "checkpoint.json"

    def interrupt(self, progress):
        taken.append(len(progress.losses))
        if len(taken) == 14:
            raise KeyboardInterrupt
        step(self, progress)

    unbroken = train()
    monkeypatch.setattr(Trainer, "step", interrupt)
    monkeypatch.setattr("jaxrx.training.loop._SECONDS_BETWEEN_SAVES", 0)
    with pytest.raises(KeyboardInterrupt):
        train(checkpoint=checkpoint)
    assert eqx.tree_equal(train(checkpoint=checkpoint).receiver, unbroken.receiver)
    assert taken == [*range(14), *range(13, 30)]
    with pytest.raises(jaxrx.InputError, match="seed"):
        train(checkpoint=checkpoint, seed=1)


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_version_resumes(version, tmp_path, capsys):
    sample = Path(__file__).resolve().parents[1] / "samples" / f"training-v{version}.json"
    training = train(steps=4, checkpoint=shutil.copy(sample, tmp_path), progress=True)
    assert "at step 2 of 4" in capsys.readouterr().err
    np.testing.assert_allclose(training.training_loss, train(steps=4).training_loss, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"learn": "dampng"}, "damping"),
        ({"learn": "transition"}, "no transition matrix"),
        ({"loss": "mse"}, "symbols"),
        ({"learning_rate": 0}, "learning rate"),
        ({"receiver": jaxrx.make_receiver("dft", LINK, NOISE)}, "dft"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        train(**options)
