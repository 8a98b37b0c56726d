"""The checkpoint of a training run: its settings, and all that it needs to go on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeInt, model_validator

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.compat.settings_version_1 import parameter_sizes
from jaxrx.storage.documents import Table, read_json
from jaxrx.storage.settings.stored import WithSettings

Sizes = Mapping[str, int]  # of each group of parameters, in the order of the vector of offsets


class Validation(Table):
    """The loss and the error rate at each SNR on the held-out frames, after `step` steps."""

    step: NonNegativeInt
    loss: list[float]
    error_rate: list[float]


class Progress(Table):
    """How far a run has come. A step that was skipped has no loss."""

    offsets: list[float]
    optimiser: list[list[float]]  # Adam's count of steps, and its two moments
    losses: list[float | None]
    validations: Annotated[list[Validation], Field(min_length=1)]
    best: NonNegativeInt  # an index into the validations
    best_offsets: list[float]

    @model_validator(mode="after")
    def _check_best(self) -> Self:
        if self.best >= len(self.validations) or len(self.best_offsets) != len(self.offsets):
            raise ValueError("the best parameters do not fit the rest")
        return self


class _Group(Table):
    """The state of one group of parameters."""

    offsets: list[float]
    best_offsets: list[float]
    first_moment: list[float]
    second_moment: list[float]


class _Checkpoint(WithSettings):
    FORMAT = "jaxrx.training"

    updates: NonNegativeInt
    losses: list[float | None]
    validations: Annotated[list[Validation], Field(min_length=1)]
    best: NonNegativeInt
    parameters: dict[str, _Group]

    def progress(self, sizes: Sizes) -> Progress:
        groups = {name: group.model_dump() for name, group in self.parameters.items()}
        wanted = {name: {size} for name, size in sizes.items() if size}
        found = {name: set(map(len, group.values())) for name, group in groups.items()}
        if found != wanted or self.best >= len(self.validations):
            raise InputError("its parameters do not fit its settings")
        offsets, best, *moments = (
            [value for name in wanted for value in groups[name][key]] for key in _Group.model_fields
        )
        return Progress(
            offsets=offsets,
            optimiser=[[self.updates], *moments],
            losses=self.losses,
            validations=self.validations,
            best=self.best,
            best_offsets=best,
        )


class _CheckpointV1(WithSettings):
    FORMAT = _Checkpoint.FORMAT

    progress: Progress

    def upgraded(self) -> _Checkpoint:
        try:
            content = _content(self.progress, parameter_sizes(self.settings))
        except (KeyError, TypeError, ValueError):
            raise InputError("its parameters do not fit its settings") from None
        settings = self.settings | {"receivers.start.falls_back": False}  # training never saw it
        return _Checkpoint.parse({"version": 1, "settings": settings, **content})


def write_checkpoint(
    path: PathLike, settings: Mapping[str, Any], progress: Progress, sizes: Sizes
) -> None:
    """Save a run. JSON gives every number back exactly, so a resumed run takes the same steps."""
    _Checkpoint.write(path, {"settings": settings, **_content(progress, sizes)})


def read_checkpoint(path: PathLike, settings: Mapping[str, Any], sizes: Sizes) -> Progress | None:
    """The progress of the run with these `settings`, or None if there is no file yet."""
    if not Path(path).exists():
        return None
    try:
        content = read_json(path)
        with naming(path):
            is_old = isinstance(content, dict) and content.get("version") == 1
            found = (
                _CheckpointV1.parse(content).upgraded() if is_old else _Checkpoint.parse(content)
            )
            if not (objection := found.objection(settings)):
                return found.progress(sizes)
    except InputError as error:
        raise InputError(f"{error}. To train from the start, delete or move that file") from error
    raise InputError(f"{path} {objection}, or delete or move that file to train from the start")


def _content(progress: Progress, sizes: Sizes) -> dict[str, Any]:
    (updates,), *moments = progress.optimiser
    vectors = [progress.offsets, progress.best_offsets, *moments]
    groups, start = {}, 0
    for name, size in sizes.items():
        if size:
            parts = (vector[start : start + size] for vector in vectors)
            groups[name], start = dict(zip(_Group.model_fields, parts, strict=True)), start + size
    rest = progress.model_dump(include={"losses", "validations", "best"})
    return {"updates": int(updates), **rest, "parameters": groups}
