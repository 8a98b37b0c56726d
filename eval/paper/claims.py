"""Reading the paper's claims off measured curves. What was not measured is NaN, and a dash."""

import numpy as np

import jaxrx

HEADER = ("claim", "paper", "measured")


def snr_at(results: jaxrx.Results, label: str, rate: float) -> float:
    """The SNR that a receiver needs for this error rate."""
    return results.snr_at(label, rate) if label in results.labels else np.nan


def lead(results: jaxrx.Results, better: str, worse: str, rate: float) -> float:
    """How many dB less `better` needs than `worse` for this error rate."""
    return snr_at(results, worse, rate) - snr_at(results, better, rate)


def values(results: jaxrx.Results, label: str, snr_db: np.ndarray, metric: str) -> np.ndarray:
    """A receiver's metric at each SNR."""
    found = {p.snr_db: getattr(p, metric) for p in results if p.receiver == label}
    return np.array([found.get(snr, np.nan) for snr in snr_db])


def decibels(value: float) -> str:
    """A value for a table."""
    return "–" if np.isnan(value) else f"{value:z.1f} dB"


def span(differences: np.ndarray) -> str:
    """The least and the greatest of some values in dB."""
    known = differences[np.isfinite(differences)]
    return f"{known.min():z.1f} to {known.max():z.1f} dB" if len(known) else "–"


def as_printed(receiver: jaxrx.TurboReceiver, sweeps: int) -> jaxrx.TurboReceiver:
    """The receiver as the paper prints it: `sweeps` turbo iterations, all on every tone."""
    schedule = receiver.schedule.to_dict()
    for side in ("channel", "impulses"):
        schedule[side] = {name: rows[-1:] * sweeps for name, rows in schedule[side].items()}
    schedule["decode"] = [False] * (sweeps - 1) + [True]
    return receiver.with_schedule(jaxrx.Schedule.from_dict(schedule))
