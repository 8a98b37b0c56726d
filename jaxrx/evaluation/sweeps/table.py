"""The outcome of a sweep: the results of an evaluation for each setting of its parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from jaxrx.common.errors import InputError, unknown_choice
from jaxrx.common.files import PathLike
from jaxrx.evaluation.results import Results
from jaxrx.storage.results import write_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Setting = tuple[Any, ...]
Row = dict[str, Any]


@dataclass(frozen=True)
class SweepResults:
    """What `sweep` measured. Index it with a value, or with one for each parameter, for `Results`.

    Attributes:
        parameters: The names that were swept, such as ``("noise.alpha",)``.
        results: For each setting, a tuple with a value for each parameter, its `Results`.
        target: The error rate whose SNR is reported by default, or None.
        complete: False if a time limit cut the sweep short.
    """

    parameters: tuple[str, ...]
    results: Mapping[Setting, Results]
    target: float | None = None
    complete: bool = True

    def __getitem__(self, setting: Any) -> Results:
        setting = setting if isinstance(setting, tuple) else (setting,)
        if setting not in self.results:
            raise unknown_choice("setting", setting, map(str, self.results))
        return self.results[setting]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.table())

    def table(self) -> list[Row]:
        """The tidy table, as ``pandas.DataFrame`` takes it.

        Returns:
            A row for each setting, receiver and SNR: the parameters, then those of results.csv.
        """
        return [
            self._named(setting) | asdict(point)
            for setting, results in self.results.items()
            for point in results
        ]

    def snr_needed(self, rate: float | None = None, metric: str | None = None) -> list[Row]:
        """The SNR at which each receiver reaches an error rate, as `Results.snr_needed` finds it.

        Args:
            rate: The error rate; by default the `target`.
            metric: "ser", "ber" or "fer"; by default the one that was evaluated.

        Returns:
            A row for each setting and receiver: the parameters, ``receiver``, ``metric``,
            ``target``, ``axis``, and in dB ``snr_db``, ``snr_low`` and ``snr_high``.

        Raises:
            InputError: If there is neither a rate nor a target.
        """
        if (rate := self.target if rate is None else rate) is None:
            raise InputError("this sweep has no target; give the error rate to find the SNR for")
        names = "snr_db", "snr_low", "snr_high"
        return [
            self._named(setting)
            | {"receiver": label, "metric": metric or results.metric, "target": rate}
            | dict(zip(names, results.snr_needed(label, rate, metric), strict=True))
            | {"axis": results.axis}
            for setting, results in self.results.items()
            for label in results.labels
        ]

    def save(self, path: PathLike) -> None:
        """Write the `table` as a CSV file at `path`."""
        write_rows(path, self.table(), "jaxrx.sweep")

    def plot(
        self, *paths: PathLike, metric: str | None = None, title: str | None = None
    ) -> "Figure":
        """Draw the sweep in one figure.

        It shows the curves over the SNR, or at a single SNR over the first parameter. With a
        `target`, a second panel shows the SNR needed over that parameter.

        Args:
            *paths: Where to save it, as PNG, PDF or SVG by the suffix.
            metric: What to draw; by default the rate that was evaluated.
            title: A line above the figure.

        Returns:
            The matplotlib figure.
        """
        from jaxrx.common.plotting import save_figure  # matplotlib is slow to import
        from jaxrx.evaluation.sweeps.plot import draw_sweep

        figure = draw_sweep(self.parameters, self.results, self.target, metric)
        if title:
            figure.suptitle(title, fontsize=10, parse_math=False)
        for path in paths:
            save_figure(figure, path)
        return figure

    def _named(self, setting: Setting) -> Row:
        return dict(zip(self.parameters, setting, strict=True))
