"""Arguments that several commands take."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console
from jaxrx.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Sequence

LinkName = Annotated[
    str, Parameter(help="A link.toml, or a preset: paper-plc, paper-flat or paper-coded.")
]
NoiseName = Annotated[
    str | None, Parameter(help="A noise.json, or a preset: awgn, paper-iid or paper-bursty.")
]
Snr = Annotated[
    list[float],
    Parameter(consume_multiple=1, help="Signal-to-noise ratios in dB, such as -10 -5 0."),
]


@Parameter(name="*", group="Reading a capture")
@dataclass(frozen=True, kw_only=True)
class CaptureOptions:
    """Which samples of a file to use.

    Parameters
    ----------
    channel
        The channel's number, from 0, or its name. The first by default.
    variable
        The array to read, in a file that holds several.
    sample_type
        How a raw file stores its samples, such as cf32, cs16 or cu8.
    sample_rate
        Samples per second, where the file does not say.
    start
        Seconds to skip.
    duration
        Seconds to read.
    """

    channel: str | None = None
    variable: str | None = None
    sample_type: str | None = None
    sample_rate: float | None = None
    start: float | None = None
    duration: float | None = None

    def open(self, path: Path) -> "jaxrx.Capture":
        """The capture as stored, without a word."""
        given: dict[str, Any] = {
            name: value
            for name in CaptureOptions.__dataclass_fields__
            if (value := getattr(self, name)) is not None
        }
        if self.channel is not None and self.channel.isdecimal():
            given["channel"] = int(self.channel)
        return jaxrx.read_capture(path, **given)

    def read(self, path: Path) -> "jaxrx.Capture":
        """The capture as stored, after printing how the file was understood."""
        capture = self.open(path)
        kind = "complex" if capture.is_complex else "real"
        rate = f" at {console.hertz(capture.sample_rate)}" if capture.sample_rate else ""
        console.say(f"{path}: {len(capture):,} {kind} samples{rate} ({capture.format})")
        for note in capture.notes:
            console.say(f"  {note}")
        return capture


@Parameter(name="*", group="Reading a capture")
@dataclass(frozen=True, kw_only=True)
class BasebandOptions(CaptureOptions):
    """Which samples of a file to use as noise, and in which band.

    Parameters
    ----------
    band
        LOW_HZ HIGH_HZ: the band to take to complex baseband. By default, 1/8 to 3/8 of a real
        recording's sample rate, and all of a complex one.
    """

    band: tuple[float, float] | None = None

    def baseband(self, path: Path) -> "jaxrx.Capture":
        """The capture at complex baseband, after printing what was read and the band used."""
        return jaxrx.to_baseband(self.read(path), self.band)


@Parameter(name="*", group="Fitting a noise model")
@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """Which noise model to fit.

    Parameters
    ----------
    model
        A mixture has no memory; a Markov model also describes bursts.
    states
        The number of states, or auto to choose it from the data.
    """

    model: Literal["mixture", "markov"] = "markov"
    states: str = "auto"

    def __post_init__(self) -> None:
        if self.states != "auto" and not self.states.isdecimal():
            raise InputError(f"--states takes a number of states or auto, not {self.states!r}")

    def fit(self, traces: "Sequence[Any]") -> "jaxrx.NoiseFit":
        """Fit the model to baseband traces, and print any warnings."""
        states: Any = self.states if self.states == "auto" else int(self.states)
        fit = jaxrx.fit_noise(traces, model=self.model, states=states)
        for warning in fit.warnings:
            console.warn(warning)
        return fit
