"""The sweep: an evaluation for each setting of its parameters."""

import itertools
import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from jaxtyping import ArrayLike

from jaxrx.common import devices
from jaxrx.common.checks import check_time_limit
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.common.limits import check_size
from jaxrx.evaluation.entrants import Receivers, by_label
from jaxrx.evaluation.metrics import check_rate
from jaxrx.evaluation.monte_carlo import evaluate
from jaxrx.evaluation.results import Results
from jaxrx.evaluation.sweeps.table import Setting, SweepResults
from jaxrx.evaluation.sweeps.variation import by_part, vary_link, vary_noise, vary_receivers
from jaxrx.storage.results import check_sweep_folder, write_rows
from jaxrx.storage.settings.description import watching_code

_MOST_SETTINGS = 10_000
_TABLE, _NEEDED, _PLOTS = "sweep.csv", "snr_needed.csv", ("sweep.png", "sweep.pdf")


def sweep(
    link: Any,
    noise: Any,
    receivers: Receivers,
    snr_db: ArrayLike | Sequence[float],
    *,
    vary: Mapping[str, Iterable[float | str]],
    target: float | None = None,
    out: PathLike | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> SweepResults:
    """Evaluate receivers over parameters of the link, the noise or the receivers, and the SNR.

    Every combination of the values is evaluated with the same seed. Settings that differ only in
    array leaves, such as α, a probability or a threshold, share one compiled program.

    Args:
        link: A link, a preset, a link file, or a function that returns a link.
        noise: A noise, a law such as ``"alpha-stable"``, a file, or a function that returns noise.
        receivers: As for `evaluate`. Names and functions are set up anew for each setting.
        snr_db: The points of each curve, in dB.
        vary: For each parameter, its values. A name is ``noise.``, ``link.`` or ``receiver.``, and
            then a parameter of a law or a receiver (``noise.alpha``, ``receiver.iterations``),
            a key of a link file (``link.nulls``, ``link.code.rate``), a keyword of your function,
            or a field of your object.
        target: An error rate, for which the SNR needed is reported and drawn.
        out: A folder for sweep.csv, snr_needed.csv, the plot and each setting's run. The same call
            resumes from it, also with values added.
        time_limit: Stop after so many seconds, with what has been counted.
        **options: Any others of `evaluate`, such as `axis` and `errors`.

    Returns:
        The table, with the `Results` of each setting.

    Raises:
        InputError: If a parameter is unknown or a value is wrong, and as for `evaluate`.

    >>> import jaxrx
    >>> law, vary = "bernoulli-gaussian:ratio_db=20", {"noise.probability": [0.01, 0.1]}
    >>> found = sweep(jaxrx.Link(tones=16), law, "dft", 10, vary=vary, frames=100)
    >>> [row["noise.probability"] for row in found.table()]
    [0.01, 0.1]
    """
    deadline = time.monotonic() + check_time_limit(time_limit)
    names, settings = _settings(vary)
    target = None if target is None else check_rate(target)
    labelled = by_label(receivers)
    if out is not None:
        devices.from_first_host(lambda: check_sweep_folder(Path(out, _TABLE), names))
    results: dict[Setting, Results] = {}
    with watching_code(labelled):
        runs = {each: _varied(link, noise, labelled, names, each) for each in settings}
        for setting, parts in runs.items():
            left = max(deadline - time.monotonic(), 1e-6) if time_limit else None
            if options.get("progress") and devices.is_first_host():
                print(_title(names, setting), file=sys.stderr)
            folder = out and Path(out, quote(_title(names, setting), safe="=,+"))
            results[setting] = evaluate(*parts, snr_db, out=folder, time_limit=left, **options)
            is_done = results[setting].complete and len(results) == len(runs)
            found = SweepResults(names, dict(results), target, is_done)
            is_last = is_done or not results[setting].complete
            if out is not None:
                _save(found, Path(out), is_last)
            if is_last:
                break
    return found


def _settings(vary: Mapping[str, Any]) -> tuple[tuple[str, ...], list[Setting]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('name a parameter to vary and its values, as {"noise.alpha": [1.2, 1.5]}')
    columns = []
    for name, given in vary.items():
        given = [given] if isinstance(given, str) or not np.iterable(given) else given
        values = [x.item() if hasattr(x, "item") and not np.ndim(x) else x for x in given]
        if not values or not all(isinstance(each, Real | str) for each in values):
            raise InputError(
                f"{name} needs one or more values, each a number or a word; for anything else, "
                "give a function that builds the part from one"
            )
        columns.append(list(dict.fromkeys(values)))
    check_size("the number of settings", math.prod(map(len, columns)), _MOST_SETTINGS)
    return tuple(vary), list(itertools.product(*columns))


def _varied(
    link: Any, noise: Any, receivers: Mapping[str, Any], names: Sequence[str], setting: Setting
) -> tuple[Any, Any, dict[str, Any]]:
    changes = by_part(dict(zip(names, setting, strict=True)))
    with naming(f"at {_title(names, setting)}"):
        return (
            vary_link(link, changes["link"]),
            vary_noise(noise, changes["noise"]),
            vary_receivers(receivers, changes["receiver"]),
        )


def _title(names: Sequence[str], setting: Setting) -> str:
    """The same for 1 and 1.0, and for values that differ only by rounding."""
    texts = (f"{each:.12g}" if isinstance(each, float) else each for each in setting)
    return ",".join(f"{name}={text}" for name, text in zip(names, texts, strict=True))


def _save(found: SweepResults, folder: Path, is_last: bool) -> None:
    def write() -> None:
        found.save(folder / _TABLE)
        if found.target is not None:
            write_rows(folder / _NEEDED, found.snr_needed(), "jaxrx.snr-needed")
        if is_last:
            found.plot(*(folder / name for name in _PLOTS))

    devices.from_first_host(write)
