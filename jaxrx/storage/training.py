"""The checkpoint of a training run: its settings, and all that it needs to go on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeInt, model_validator

from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.storage.documents import Document, Table, read_json
from jaxrx.storage.results import differences


class Validation(Table):
    """The loss and the error rate at each SNR on the held-out frames, after `step` steps."""

    step: NonNegativeInt
    loss: list[float]
    error_rate: list[float]


class Progress(Table):
    """How far a run has come. A step that was skipped has no loss."""

    offsets: list[float]
    optimiser: list[list[float]]
    losses: list[float | None]
    validations: Annotated[list[Validation], Field(min_length=1)]
    best: NonNegativeInt  # an index into the validations
    best_offsets: list[float]

    @model_validator(mode="after")
    def _check_best(self) -> Self:
        if self.best >= len(self.validations) or len(self.best_offsets) != len(self.offsets):
            raise ValueError("the best parameters do not fit the rest")
        return self


class _Checkpoint(Document):
    FORMAT = "jaxrx.training"

    settings: dict[str, Any]
    progress: Progress


def write_checkpoint(path: PathLike, settings: Mapping[str, Any], progress: Progress) -> None:
    """Save a run. JSON gives every number back exactly, so a resumed run takes the same steps."""
    _Checkpoint.write(path, {"settings": settings, "progress": progress.model_dump()})


def read_checkpoint(path: PathLike, settings: Mapping[str, Any]) -> Progress | None:
    """The progress of the run with these `settings`, or None if there is no file yet."""
    if not Path(path).exists():
        return None
    try:
        content = read_json(path)
        with naming(path):
            checkpoint = _Checkpoint.parse(content)
    except InputError as error:
        raise InputError(f"{error}. To train from the start, delete or move that file") from error
    if changes := differences(checkpoint.settings, settings):
        raise InputError(
            f"{path} holds a run with other settings: {changes}. Repeat those settings to resume "
            "it, or delete or move that file to train from the start"
        )
    return checkpoint.progress
