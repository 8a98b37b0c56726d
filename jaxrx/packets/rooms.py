"""A room from a recording of its impulse response."""

from jaxrx.captures import read_capture
from jaxrx.common.errors import InputError
from jaxrx.common.files import PathLike, naming
from jaxrx.common.limits import check_size
from jaxrx.link.room import MOST_SAMPLES, Room


def load_room(path: PathLike, *, channel: str | int | None = None) -> Room:
    """Read a room's impulse response, to send a waveform `through`.

    Args:
        path: a WAV file, or any recording that `read_capture` opens and that states its rate.
        channel: of the file, by name or counted from 1; by default the first.

    Returns:
        The `Room`.

    Raises:
        InputError: if the file cannot be read, has no sample rate, is silent, or is too long.
    """
    capture = read_capture(path, channel=channel)
    with naming(path):
        if capture.sample_rate is None:
            raise InputError("it states no sample rate; save the impulse response as a WAV file")
        check_size("the number of samples in an impulse response", len(capture), MOST_SAMPLES)
        return Room(capture[:], capture.sample_rate)
