"""Write the pins in tests/samples/release-9f6693b. Run it on a checkout of that release:

git worktree add ../release 9f6693b
cd tests && PYTHONPATH=../../release python -m release.record_9f6693b
"""

import json
import shutil

import numpy as np

import jaxrx

from . import survey
from . import survey_9f6693b as second
from .record import write
from .survey_9f6693b import PINS


def record_changes(name, content):
    """Only what the first release's pins do not already hold."""
    first = json.loads((survey.PINS / name).read_text())
    write(PINS / name, {key: new for key, new in content.items() if first.get(key, ...) != new})


def record_signals():
    found = {name: second.packet(name) for name in second.PACKETS}
    found |= {name: second.frame(name) for name in second.FRAME_LINKS}
    arrays = {f"{name}.{part}": x for name, parts in found.items() for part, x in parts.items()}
    np.savez_compressed(PINS / "signals.npz", **arrays)


def record_files():
    for name in ("two-layer", "simulated-mains"):
        jaxrx.save_noise(PINS / f"noise-{name}.json", second.noises()[name])
    (PINS / "file.bin").write_bytes(second.PAYLOAD)
    assert second.transmit_file(PINS / "file.bin", PINS / "file.wav") == 0
    assert second.receive_file(PINS) == 0


def record_training():
    for name in second.FINISHED:
        checkpoint = PINS / f"training-{name}.json"
        checkpoint.unlink(missing_ok=True)
        training = second.train(name, checkpoint=checkpoint)
        assert training.best_step > 0
        jaxrx.save_receiver(PINS / f"receiver-{name}.json", training.receiver)


def record_runs():
    for name in (*second.FINISHED, *second.UNFINISHED):
        folder = PINS / f"run-{name}"
        shutil.rmtree(folder, ignore_errors=True)
        second.evaluate(name, out=folder, time_limit=1e-9 if name in second.UNFINISHED else None)
        if name in second.UNFINISHED:
            second.evaluate(name).save(PINS / f"run-{name}-unbroken.csv")
        for path in [folder / ".lock", *folder.glob("error_rates.*")]:
            path.unlink(missing_ok=True)


if __name__ == "__main__":
    assert not jaxrx.__file__.startswith(str(PINS.parents[2] / "jaxrx")), __doc__
    record_changes("interface.json", second.interface())
    record_changes("commands.json", survey.commands())
    record_signals()
    record_files()
    record_runs()
    record_training()
