"""Write the pins in tests/samples/release. Run it on a checkout of the release, never on this one:

git worktree add ../release a02552a
cd tests && PYTHONPATH=../../release python -m release.record
"""

import json
import shutil
from contextlib import suppress
from unittest import mock

import numpy as np

import jaxrx

from . import survey
from .survey import PINS


def write(path, content):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_runs():
    for name in (*survey.FINISHED, *survey.UNFINISHED):
        folder = PINS / f"run-{name}"
        shutil.rmtree(folder, ignore_errors=True)
        survey.evaluate(name, out=folder, time_limit=1e-9 if name in survey.UNFINISHED else None)
        if name in survey.UNFINISHED:
            survey.evaluate(name).save(PINS / f"run-{name}-unbroken.csv")
        for path in [folder / ".lock", *folder.glob("error_rates.*")]:
            path.unlink(missing_ok=True)


def record_training():
    from jaxrx.learning.unrolling import descent

    step, checkpoint = descent.Trainer.step, PINS / "training.json"

    def interrupt(self, progress):
        if len(progress.losses) == 2:
            raise KeyboardInterrupt
        step(self, progress)

    checkpoint.unlink(missing_ok=True)
    with (
        mock.patch.object(descent.Trainer, "step", interrupt),
        mock.patch.object(descent, "_SECONDS_BETWEEN_SAVES", 0),
        suppress(KeyboardInterrupt),
    ):
        survey.train(checkpoint=checkpoint)
    training = survey.train()
    write(PINS / "training-unbroken.json", {"training_loss": training.training_loss.tolist()})
    jaxrx.save_receiver(PINS / "trained.json", training.receiver, training={"steps": 4})


def record_files():
    link, noise = jaxrx.load_link(survey.LINKS["fading"]), survey.noises()["coloured"]
    jaxrx.save_noise(PINS / "noise.json", noise)
    jaxrx.save_receiver(PINS / "receiver.json", jaxrx.make_receiver("dft", link, noise))
    sent = ["--frames", "12", "--seed", "4", "--out", str(PINS / "sent.sigmf-meta")]
    assert jaxrx.cli.main(["transmit", str(survey.LINKS["fading"]), *sent]) == 0
    assert survey.receive(PINS / "result.npz") == 0


if __name__ == "__main__":
    assert not jaxrx.__file__.startswith(str(PINS.parents[2] / "jaxrx")), __doc__
    write(PINS / "interface.json", survey.interface())
    write(PINS / "commands.json", survey.commands())
    arrays = {f"{n}.{part}": x for n in survey.LINKS for part, x in survey.signals(n).items()}
    np.savez_compressed(PINS / "signals.npz", **arrays)
    record_files()
    record_training()
    record_runs()
