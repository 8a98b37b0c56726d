"""noise.json: a noise model."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

import numpy as np
from jaxtyping import ArrayLike
from pydantic import model_validator

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.noise import (
    NOISE_PRESETS,
    GaussianMixture,
    Interference,
    MarkovNoise,
    NoiseModel,
    PeriodicNoise,
)
from jaxrx.noise.subclasses import refuse_own_prior
from jaxrx.storage.documents import Document, Table, preset_or_file, read_json

_AGREEMENT = 0.02  # between stated and stationary probabilities, which are often typed roughly
_KEYS_OF_VERSION_1 = {"variances", "probabilities", "transition", "spectrum"}
_MARKS = {"interference": "levels", "periodic": "regions"}  # of the tables that version 2 added


def load_noise(source: PathLike) -> NoiseModel:
    """The noise model in a JSON file, or a preset.

    The presets are ``awgn``, ``paper-iid``, ``paper-bursty``, ``two-interference`` and
    ``simulated-mains``.

    >>> load_noise("paper-iid").states
    3
    """
    return preset_or_file(source, "noise", NOISE_PRESETS, _read_noise)


def save_noise(path: PathLike, noise: NoiseModel, *, fit: Mapping[str, Any] | None = None) -> None:
    """Write a noise model as JSON. `fit` is a record of how it was found, for people to read."""
    table = describe_noise(noise)
    _NoiseFile.write(path, table | ({"fit": fit} if fit else {}), least_version(table))


def least_version(table: Mapping[str, Any]) -> int:
    """The oldest version of the formats that holds a noise model with these keys."""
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
    VERSION = 2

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


def _read_noise(path: Path) -> NoiseModel:
    content = read_json(path)
    with naming(path):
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
