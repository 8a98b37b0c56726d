"""noise.json: a noise model."""

import os
import re
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from jaxtyping import ArrayLike
from pydantic import model_validator

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.common.parameters import split_parameters
from jaxrx.noise import (
    NOISE_LAWS,
    NOISE_PRESETS,
    GaussianMixture,
    Interference,
    MarkovNoise,
    NoiseModel,
    PeriodicNoise,
)
from jaxrx.noise.laws import make_law
from jaxrx.noise.subclasses import refuse_own_prior
from jaxrx.storage.documents import Document, Table, preset_or_file, read_json

_AGREEMENT = 0.02  # between stated and stationary probabilities, which are often typed roughly
_KEYS_OF_VERSION_1 = {"variances", "probabilities", "transition", "spectrum"}
_MARKS = {"interference": "levels", "periodic": "regions"}  # of the tables that version 2 added


def load_noise(source: PathLike, **parameters: float) -> NoiseModel:
    """A noise model: a preset, a law with its parameters, or the one in a JSON file.

    The presets are ``awgn``, ``paper-iid``, ``paper-bursty``, ``two-layer`` and
    ``simulated-mains``. The laws are ``class-a:overlap=0.1,gaussian_ratio=0.01``,
    ``bernoulli-gaussian:probability=0.01,ratio_db=20`` and ``alpha-stable:alpha=1.5``; each also
    takes a `power`, which is 1 by default.

    Args:
        source: The preset, the law, or the path of a noise.json.
        **parameters: Parameters of a law, in place of those that `source` gives.

    Returns:
        The model, which both draws noise and denoises.

    Raises:
        InputError: If the name is unknown, a parameter is wrong, or the file is damaged.

    >>> load_noise("paper-iid").states
    3
    >>> load_noise("bernoulli-gaussian:ratio_db=20", probability=0.01).states
    2
    """
    if isinstance(source, str) and _names_a_law(source):
        name, given = split_parameters(source)
        return make_law(name, given | parameters)
    if parameters and isinstance(source, str) and source.lower() in NOISE_PRESETS:
        raise _no_law(source, parameters)
    choices = NOISE_PRESETS | NOISE_LAWS
    return preset_or_file(source, "noise", choices, partial(_read_noise, parameters=parameters))


def save_noise(path: PathLike, noise: NoiseModel, *, fit: Mapping[str, Any] | None = None) -> None:
    """Write a noise model as JSON, in the oldest version of the format that holds it.

    Args:
        path: The file to write.
        noise: The model.
        fit: A record of how it was found, for people to read.

    Raises:
        InputError: If the file cannot be written, or the model has a `denoise` of your own.
    """
    table, law = describe_noise(noise), noise.law
    if law is not None:
        numbers = {key: rounded(value)[0] for key, value in law[1].items()}
        rest = {key: value for key, value in table.items() if key == "interference"}
        table = {"law": law[0], **numbers, "states": noise.states, **rest}
    _NoiseFile.write(path, table | ({"fit": fit} if fit else {}), least_version(table))


def _names_a_law(source: str) -> bool:
    """A law's name, or a misspelt one before parameters. A file that exists comes first."""
    is_like_one = re.fullmatch(r"[\w-]{2,}:[^/\\]*=[^/\\]*", source)
    is_law = source.partition(":")[0].strip().lower() in NOISE_LAWS
    return bool(is_law or is_like_one) and not os.path.isfile(source)  # noqa: PTH113


def _no_law(source: PathLike, parameters: Mapping[str, float]) -> InputError:
    return InputError(
        f"{source} has no parameter {next(iter(parameters))}; "
        f"those belong to the laws {', '.join(NOISE_LAWS)}"
    )


def least_version(table: Mapping[str, Any]) -> int:
    """The oldest version of the formats that holds a noise model with these keys."""
    if "law" in table:
        return 3
    return 1 if table.keys() <= _KEYS_OF_VERSION_1 else 2


def describe_noise(noise: NoiseModel) -> dict[str, Any]:
    """The keys of a `NoiseTable`, with the digits that the model's precision holds."""
    refuse_own_prior(noise, "save", "use equinox.tree_serialise_leaves")
    transition = None if noise.transition is None else np.asarray(noise.transition)
    table: dict[str, Any] = {
        "variances": rounded(noise.variances),
        "probabilities": _distribution(noise.probabilities),
        "transition": None if transition is None else [_distribution(row) for row in transition],
    }
    if noise.spectrum is not None:
        table["spectrum"] = rounded(noise.spectrum)
    if (interference := noise.interference) is not None:
        moves = [_distribution(row) for row in np.asarray(interference.transition)]
        levels = rounded(interference.levels)
        table["interference"] = {"levels": levels, "transition": moves, "tones": interference.tones}
    if noise.is_periodic:
        noise = cast(PeriodicNoise, noise)
        regions = [
            {"share": share} | {k: v for k, v in describe_noise(region).items() if v is not None}
            for share, region in zip(_distribution(noise.shares), noise.regions, strict=True)
            if share
        ]
        table["periodic"] = {"period": rounded(noise.period)[0], "regions": regions}
    return table


def rounded(values: ArrayLike) -> list[float]:
    """A flat list without the digits that are only rounding error."""
    array = np.asarray(values)
    if not np.isfinite(array).all():
        raise InputError(f"cannot save values that are not finite: {array.tolist()}")
    return [float(f"{value:.{np.finfo(array.dtype).precision}g}") for value in array.ravel()]


class _InterferenceTable(Table):
    levels: list[float]
    transition: list[list[float]]
    tones: int = 256

    def build(self) -> Interference:
        return Interference(self.levels, self.transition, tones=self.tones)


class _RegionTable(Table):
    share: float
    variances: list[float]
    probabilities: list[float] = [1.0]  # noqa: RUF012
    spectrum: list[float] | None = None

    def build(self) -> GaussianMixture:
        return GaussianMixture(self.variances, self.probabilities, spectrum=self.spectrum)


class _PeriodicTable(Table):
    period: float
    regions: list[_RegionTable]

    def build(self, stationary: Any) -> PeriodicNoise:
        regions, shares = [each.build() for each in self.regions], [e.share for e in self.regions]
        return PeriodicNoise(self.period, regions, shares, stationary=stationary)


class NoiseTable(Table):
    """A noise model's parameters."""

    variances: list[float] | None = None
    probabilities: list[float] | None = None
    transition: list[list[float]] | None = None
    spectrum: list[float] | None = None
    interference: _InterferenceTable | None = None
    periodic: _PeriodicTable | None = None

    def build(self) -> NoiseModel:
        """The model that the parameters describe."""
        interference = None if self.interference is None else self.interference.build()
        if self.periodic is None:
            return self._impulses().with_interference(interference)
        is_described = any(getattr(self, key) is not None for key in _KEYS_OF_VERSION_1)
        stationary = self._impulses() if is_described else None
        return self.periodic.build(stationary).with_interference(interference)

    def _impulses(self) -> NoiseModel:
        if self.variances is None:
            raise InputError("the key variances is missing; add it")
        mixture = None
        if self.probabilities is not None:
            mixture = GaussianMixture(self.variances, self.probabilities, spectrum=self.spectrum)
        if self.transition is None:
            if mixture is None:
                raise InputError("the key probabilities is missing; add it, or a transition matrix")
            return mixture
        model = MarkovNoise(self.variances, self.transition, spectrum=self.spectrum)
        if mixture is not None:
            _compare(np.asarray(mixture.probabilities), np.asarray(model.probabilities))
        return model


class _NoiseFile(NoiseTable, Document):
    FORMAT = "jaxrx.noise"
    VERSION = 3

    @model_validator(mode="before")
    @classmethod
    def _keep_notes_apart(cls, given: Any) -> Any:
        """In version 1, a key with the name of a later one is a user's own note."""
        if not isinstance(given, dict) or given.get("version", 1) != 1:
            return given
        return {
            key: value
            for key, value in given.items()
            if key not in _MARKS or (isinstance(value, dict) and _MARKS[key] in value)
        }

    @classmethod
    def ignores(cls, key: str, table: Mapping[str, Any]) -> bool:
        """Users may add keys, but one that looks like a misspelling would change the model."""
        is_old = table.get("version", 1) == 1
        absent = (_KEYS_OF_VERSION_1 if is_old else NoiseTable.model_fields.keys()) - table.keys()
        return not get_close_matches(key, absent, cutoff=0.7)


class _LawFile(Document):
    """A law by its name, with its parameters as keys."""

    FORMAT, VERSION = _NoiseFile.FORMAT, _NoiseFile.VERSION

    law: str
    overlap: float | None = None
    gaussian_ratio: float | None = None
    probability: float | None = None
    ratio_db: float | None = None
    alpha: float | None = None
    power: float | None = None
    states: int | None = None
    interference: _InterferenceTable | None = None

    @classmethod
    def ignores(cls, key: str, table: Mapping[str, Any]) -> bool:
        """As in any noise file, but a mixture's keys would contradict the law."""
        absent = cls.model_fields.keys() - table.keys()
        return key not in NoiseTable.model_fields and not get_close_matches(key, absent, cutoff=0.7)

    def build(self, parameters: Mapping[str, float]) -> NoiseModel:
        others = {"format", "version", "law", "interference"}
        given = self.model_dump(exclude=others, exclude_none=True) | dict(parameters)
        model = make_law(self.law.strip().lower(), given)
        return model.with_interference(self.interference.build() if self.interference else None)


def _read_noise(path: Path, parameters: Mapping[str, float]) -> NoiseModel:
    content = read_json(path)
    keys = {k.strip().lower(): v for k, v in content.items()} if isinstance(content, dict) else {}
    # Beside a mixture, and before version 3, a key "law" is a user's own note.
    has_law = "law" in keys and (
        keys.get("version") == 3 or not keys.keys() & {"variances", "periodic"}
    )
    if parameters and not has_law:
        raise _no_law(path, parameters)
    with naming(path):
        if has_law:
            return _LawFile.parse(content).build(parameters)
        return _NoiseFile.parse(content).build()


def _compare(stated: np.ndarray, stationary: np.ndarray) -> None:
    if abs(stated - stationary).max() > _AGREEMENT:
        warnings.warn(
            f"the probabilities {rounded(stated)} are not those that the transition matrix "
            f"converges to; using its own, {[round(p, 4) for p in stationary.tolist()]}",
            stacklevel=2,
        )


def _distribution(probabilities: ArrayLike) -> list[float]:
    """Rounded so that they still sum to one, and so that the models' floor reads as zero."""
    values = [value if value > 2e-12 else 0.0 for value in rounded(probabilities)]
    largest = int(np.argmax(values))
    values[largest] = round(1.0 - sum(values[:largest] + values[largest + 1 :]), 15)
    return values
