"""The largest sizes that jaxrx accepts, checked before anything is allocated."""

from jaxrx.errors import InputError

MAX_TONES = 65_536
MAX_TAPS = 1_024
MAX_STATES = 32
MAX_CODE_LENGTH = 1_000_000
MAX_ITERATIONS = 10_000
MAX_FRAMES = 2**62  # at one point of a sweep
MAX_BATCH_SAMPLES = 2**27  # in one batch of an evaluation
MAX_SNR_DB = 150  # either way; beyond it, squared noise powers leave float32
MAX_TEXT_BYTES = 512 * 2**20
MAX_SAMPLES = 10**11
MAX_CHANNELS = 1_024
MAX_ARRAY_CHANNELS = 64
MAX_LOADED_VALUES = 2**27
MAX_UNPACKED_BYTES = 64 * 2**30
MAX_CHECKSUM_BYTES = 256 * 2**20
MAX_DECIMATION = 20_000
MAX_DOCUMENT_BYTES = 16 * 2**20  # a link, noise or receiver file
MAX_BITS = 2**30  # in one transmission


def check_size(what: str, size: int, limit: int, least: int = 1) -> None:
    """Refuse a `size` outside ``least..limit``."""
    if not least <= size <= limit:
        raise InputError(f"{what} is {size:,}; it must be from {least:,} to the limit of {limit:,}")
