"""Keeping a run in its folder. Every host makes these calls, and the first does the work."""

import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxrx.catalogue import make_receiver
from jaxrx.common import devices
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike
from jaxrx.compat import runs_version_1, runs_version_2
from jaxrx.evaluation.ledger import Ledger
from jaxrx.receivers import Detector
from jaxrx.storage.results import RunFolder

_PLOTS = ("error_rates.png", "error_rates.pdf")
_PAUSES = (0.1, 0.4, 1.5, 3.0)  # seconds between tries of the last save


def as_begun(receivers: Mapping[str, Detector], path: PathLike) -> dict[str, Detector]:
    """The receivers, as they were by default in the release that began the run in this folder."""
    stored = devices.from_first_host(RunFolder(path, {}).settings_of_version_1)
    receivers = runs_version_1.as_begun(receivers, stored, make_receiver)
    return runs_version_2.as_begun(
        receivers, devices.from_first_host(RunFolder(path, {}).stored_settings)
    )


@contextmanager
def resumed(ledger: Ledger, path: PathLike, settings: Mapping[str, Any]) -> Iterator[RunFolder]:
    """Claim the folder, and fill the ledger with what an earlier run left there."""
    folder = RunFolder(path, settings)
    with ExitStack() as stack:
        tallies = devices.from_first_host(lambda: stack.enter_context(folder.claimed()))
        try:
            ledger.restore(tallies)
            ledger.results()
        except (ArithmeticError, KeyError, TypeError, ValueError):
            raise InputError(
                f"{folder.checkpoint} is damaged; choose another folder, or delete this one"
            ) from None
        yield folder


def save(ledger: Ledger, folder: RunFolder) -> None:
    """Write the checkpoint and the results so far. A failure only warns: the next save may work."""
    try:
        devices.from_first_host(lambda: folder.save(ledger.checkpoint(), ledger.results().points))
    except InputError as error:
        warnings.warn(f"{error}; the run goes on and will try again", RuntimeWarning, stacklevel=4)


def save_last(ledger: Ledger, folder: RunFolder) -> None:
    """Write all files and the plots, if there are results, waiting a little for one in use."""

    def write() -> None:
        results = ledger.results()
        for pause in (*_PAUSES, None):
            try:
                folder.save(ledger.checkpoint(), results.points)
                results.plot(*(folder.path / name for name in _PLOTS))
                return
            except InputError as error:
                if pause is None:
                    raise InputError(
                        f"{error}; close any program that holds it, and repeat the run, which "
                        "goes on from its last checkpoint"
                    ) from error
                time.sleep(pause)

    if ledger.tallies:
        devices.from_first_host(write)
