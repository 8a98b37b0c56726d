"""The constellation of a packet, before and after the impulses are cancelled."""

import numpy as np
from matplotlib.figure import Figure

from jaxrx.common.plotting import COLOURS, new_figure
from jaxrx.packets.packet import Packet, is_cancelled

_LEAST_REACH, _MOST_REACH = 1.7, 4.0  # of the axes; a constellation has a mean power of 1


def plot_packet(packet: Packet) -> Figure:
    """A figure of a packet's equalised data tones, before and after the impulses are cancelled.

    The two are alike if the conventional receiver got the packet at once, as nothing else then ran.

    Args:
        packet: from `receive_packets`.

    Returns:
        The figure.
    """
    figure, panels = new_figure(1, 2, panel=(3.8, 4.6), sharex=True, sharey=True)
    before, after = packet.before.ravel(), packet.after.ravel()
    reach = np.clip(
        1.1 * np.quantile(np.nan_to_num(_extent(before)), 0.98), _LEAST_REACH, _MOST_REACH
    )
    size = np.clip(150 / len(before) ** 0.5, 1.5, 12)
    second = "after: no need to cancel" if packet.ok and not is_cancelled(packet) else "after"
    views = zip(panels, (before, after), ("before", second), (COLOURS[1], COLOURS[0]), strict=True)
    for axes, points, title, colour in views:
        axes.scatter(points.real, points.imag, size, colour, alpha=0.6, linewidths=0)
        if (beyond := np.mean(_extent(points) > reach)) >= 0.01:
            title += f" ({beyond:.0%} lie outside)"
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="in-phase")
        axes.set_title(title, fontsize=10)
    panels[0].set_ylabel("quadrature")
    figure.suptitle(
        f"Cancelling the impulses in the packet at sample {packet.start:,}\n"
        f"SNR {packet.snr_db:.1f} dB; its check {'holds' if packet.ok else 'fails'}",
        fontsize=10,
    )
    return figure


def _extent(points: np.ndarray) -> np.ndarray:
    return np.maximum(abs(points.real), abs(points.imag))
