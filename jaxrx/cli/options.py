"""Arguments that several commands take."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

import jaxrx
from jaxrx.cli import console
from jaxrx.common.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Sequence

LinkName = Annotated[
    str,
    Parameter(
        help="A link.toml, or a preset: paper-plc, paper-flat or paper-coded; or, with packets, "
        "wifi-a, wifi-p, acoustic, acoustic-robust or powerline; or FILE.py:NAME."
    ),
]
NoiseName = Annotated[
    str | None,
    Parameter(
        help="A noise.json; a preset, such as awgn, paper-iid or paper-bursty; a law, such as "
        "class-a:overlap=0.1,gaussian_ratio=0.01, bernoulli-gaussian:probability=0.01,ratio_db=20 "
        "or alpha-stable:alpha=1.5; or FILE.py:NAME."
    ),
]
Axis = Annotated[
    Literal["snr", "background", "geometric", "ebn0"],
    Parameter(
        help="What --snr holds the signal's power against: the noise's total power, its "
        "background, its geometric power, or the total power counted as Eb/N0."
    ),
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
        A channel's name, or its position from 1; iq or A,B joins two as I and Q.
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
        given = {field.name: getattr(self, field.name) for field in fields(CaptureOptions)}
        return jaxrx.read_capture(path, **given)

    def read(self, path: Path) -> "jaxrx.Capture":
        """The capture as stored, after printing how the file was understood."""
        capture = self.open(path)
        console.describe(path, capture)
        return capture


@Parameter(name="*", group="Reading a capture")
@dataclass(frozen=True, kw_only=True)
class BasebandOptions(CaptureOptions):
    """Which samples of a file to use as noise, and in which band.

    Parameters
    ----------
    band
        LOW_HZ HIGH_HZ: the band to take to complex baseband. By default a real-valued link's own,
        or else 1/8 to 3/8 of a real recording's sample rate, and all of a complex one.
    """

    band: tuple[float, float] | None = None

    def baseband(self, path: Path, link: "jaxrx.Waveform | None" = None) -> "jaxrx.Capture":
        """The noise at complex baseband less any silence, after printing how it was read."""
        capture = self.read(path)
        baseband = self.convert(capture, link)
        return baseband.without_silence() if capture.silence else baseband

    def convert(
        self, capture: "jaxrx.Capture", link: "jaxrx.Waveform | None" = None
    ) -> "jaxrx.Capture":
        """A capture at complex baseband, after printing the band used."""
        own = None if link is None else _band_of(link, capture)
        if own and self.band:
            raise InputError("this link has a band of its own; leave out --band")
        baseband = jaxrx.to_baseband(capture, own or self.band)
        for note in baseband.notes[len(capture.notes) :]:
            console.say(f"  {note}")
        if not (own or self.band) and capture.is_complex:
            console.say("  Band: all of it, with DC removed.")
            return baseband
        band = "1/8 to 3/8 of the sample rate"
        if baseband.band is not None:
            band = " to ".join(map(console.hertz, baseband.band))
        choice = "" if self.band else " (the default; choose another with --band)"
        choice = " (the link's)" if own else choice
        console.say(f"  Band: {band}{choice}, which gives {len(baseband):,} complex samples.")
        return baseband


def _band_of(link: "jaxrx.Waveform", capture: "jaxrx.Capture") -> tuple[float, float] | None:
    """What the link's receiver would keep of a capture. A complex one is centred on the link."""
    width = link.layout.rate
    if not capture.is_complex:
        return link.band
    return (-width / 2, width / 2) if (capture.sample_rate or 0) > width else None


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

    model: Literal["mixture", "markov"] = "mixture"
    states: str = "auto"

    def __post_init__(self) -> None:
        if self.states != "auto" and not self.states.isdecimal():
            raise InputError(f"--states takes a number of states or auto, not {self.states!r}")

    def fit(
        self, traces: "Sequence[Any]", clipped_share: float = 0.0, laws: bool = False
    ) -> "jaxrx.NoiseFit":
        """Fit the model to baseband traces, showing progress and then any warnings."""
        states: Any = self.states if self.states == "auto" else int(self.states)
        with console.progress() as bars:
            bar = bars.add_task("fitting", total=None)
            fit = jaxrx.fit_noise(
                traces,
                model=self.model,
                states=states,
                laws=laws,
                clipped_share=clipped_share,
                progress=lambda step: bars.update(bar, description=step),
            )
        for warning in fit.warnings:
            console.warn(warning)
        if not fit.converged:
            console.warn("EM did not converge, so the model may be off. Try fewer states.")
        return fit
