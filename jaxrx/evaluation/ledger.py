"""The state of a run: every point's tally, and which points are still to run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from pydantic import TypeAdapter

from jaxrx.evaluation.results import Results
from jaxrx.evaluation.stopping import StopRule
from jaxrx.evaluation.tally import ReplayBlocks, Scores, Tally
from jaxrx.evaluation.workloads import Workload
from jaxrx.storage.results import Point


@dataclass
class Ledger:
    """SNRs run in ascending order. At each, the receivers advance together until each is done."""

    workload: Workload
    is_bound: Mapping[str, bool]  # for each receiver's label
    snr_db: Sequence[float]
    rule: StopRule
    metric: str
    stop_below: float | None
    recording: ReplayBlocks | None
    axis: str = "snr"
    tallies: dict[tuple[str, float], Tally] = field(default_factory=dict)

    @property
    def settings(self) -> dict[str, Any]:
        """What decides which points run, and for how long."""
        target = None if self.stop_below is None else f"{self.metric} {self.stop_below:g}"
        axis = None if self.axis == "snr" else self.axis
        return {
            "snr_db": list(self.snr_db),
            "axis": axis,
            **asdict(self.rule),
            "stop_below": target,
        }

    def tally(self, label: str, snr_db: float) -> Tally:
        """The point's tally, which is empty before it starts."""
        return self.tallies.get((label, snr_db), Tally())

    def add(self, label: str, snr_db: float, scores: Scores) -> None:
        """Count the next frames of a point, as far as it needs them."""
        tally = self.tally(label, snr_db)
        self.tallies[label, snr_db] = tally.plus(self.rule.cut(scores, tally), self.recording)

    def waiting(self, snr_db: float) -> list[str]:
        """The receivers that need more frames at this SNR."""
        return [
            label
            for label in self.is_bound
            if not self.rule.is_met(self.tally(label, snr_db))
            and not self._is_below_target(label, snr_db)
        ]

    def _is_below_target(self, label: str, before: float) -> bool:
        return self.stop_below is not None and any(
            getattr(self.point(label, snr_db), self.metric) < self.stop_below
            for (name, snr_db), tally in self.tallies.items()
            if name == label and snr_db < before and self.rule.is_met(tally)
        )

    def point(self, label: str, snr_db: float) -> Point:
        """A started point's row of the results."""
        tally = self.tallies[label, snr_db]
        bits, symbols = self.workload.sent.bits_per_frame, self.workload.symbols_per_frame
        kinds = {
            "fer": (tally.frame_errors, 1),
            "ber": (tally.bit_errors, bits),
            "ser": (tally.symbol_errors, symbols),
        }
        rates: dict[str, Any] = {}
        for name, (errors, per_frame) in kinds.items():
            estimate = tally.estimate(errors, per_frame, self.recording)
            rates.update(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))
        return Point(
            receiver=label,
            snr_db=snr_db,
            frames=tally.frames.total,
            frame_errors=tally.frame_errors.total,
            bits=tally.frames.total * bits,
            bit_errors=tally.bit_errors.total,
            symbols=tally.frames.total * symbols,
            symbol_errors=tally.symbol_errors.total,
            **rates,
            nmse_db=tally.nmse_db,
            non_finite_frames=tally.non_finite,
            bound=self.is_bound[label],
            finished=self.rule.is_met(tally),
            information=tally.information(bits),
            axis=self.axis,
        )

    def results(self) -> Results:
        """The points so far, receiver by receiver."""
        keys = [(label, snr_db) for label in self.is_bound for snr_db in self.snr_db]
        points = tuple(self.point(*key) for key in keys if key in self.tallies)
        return Results(points, self.metric, complete=not any(map(self.waiting, self.snr_db)))

    def checkpoint(self) -> list[dict[str, Any]]:
        """The tallies as JSON values."""
        return [
            {"receiver": label, "snr_db": snr_db, **asdict(tally)}
            for (label, snr_db), tally in self.tallies.items()
        ]

    def restore(self, checkpoint: Sequence[Mapping[str, Any]]) -> None:
        """Take up the tallies of a `checkpoint`."""
        parse = TypeAdapter(Tally).validate_python
        self.tallies = {
            (saved["receiver"], saved["snr_db"]): parse({"cross_entropy": None, **saved})
            for saved in checkpoint
        }
