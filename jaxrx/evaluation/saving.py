"""Keeping a sweep in its folder. Every host makes these calls, and the first does the work."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from pydantic import ValidationError

from jaxrx.common import devices
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike
from jaxrx.evaluation.ledger import Ledger
from jaxrx.storage.results import RunFolder, differences

_PLOTS = ("error_rates.png", "error_rates.pdf")


def check_hosts_agree(settings: Mapping[str, Any]) -> None:
    """Refuse to add up frames from hosts that were started with different settings."""
    changes = differences(devices.from_first_host(lambda: settings), settings)
    if devices.on_any_host(bool(changes))[0]:
        detail = f" (the first against this one: {changes})" if changes else ""
        raise InputError(f"the hosts have different settings{detail}; run the same command on all")


@contextmanager
def resumed(ledger: Ledger, path: PathLike, settings: Mapping[str, Any]) -> Iterator[RunFolder]:
    """Claim the folder, and fill the ledger with what an earlier run left there."""
    folder = RunFolder(path, settings)
    with ExitStack() as stack:
        tallies = devices.from_first_host(lambda: stack.enter_context(folder.claimed()))
        try:
            ledger.restore(tallies)
        except (KeyError, ValidationError):
            raise InputError(
                f"{folder.checkpoint} is damaged; choose another folder, or delete this one"
            ) from None
        yield folder


def save(ledger: Ledger, folder: RunFolder, *, plot: bool = False) -> None:
    """Write the checkpoint and the results, if there are any yet."""

    def write() -> None:
        results = ledger.results()
        folder.save(ledger.checkpoint(), results.points)
        if plot:
            results.plot(*(folder.path / name for name in _PLOTS))

    if ledger.tallies:
        devices.from_first_host(write)
