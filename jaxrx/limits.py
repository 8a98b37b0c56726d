"""The largest sizes that jaxrx accepts, checked before anything is allocated."""

from jaxrx.errors import InputError

MAX_TONES = 65_536
MAX_TAPS = 1_024
MAX_STATES = 32
MAX_CODE_LENGTH = 1_000_000
MAX_ITERATIONS = 10_000
MAX_TEXT_BYTES = 512 * 2**20
MAX_DOCUMENT_BYTES = 16 * 2**20  # a link, noise or receiver file


def check_size(what: str, size: int, limit: int, least: int = 1) -> None:
    """Refuse a `size` outside ``least..limit``."""
    if not least <= size <= limit:
        raise InputError(f"{what} is {size:,}; it must be from {least:,} to the limit of {limit:,}")
