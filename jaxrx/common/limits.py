"""The largest sizes that jaxrx accepts, checked before anything is allocated."""

from jaxrx.common.errors import InputError

MAX_TONES = 65_536
MAX_FRAME_TONES = 2**24  # in all the OFDM symbols of a frame
MAX_PACKET_TONES = 2**21  # the same, of a packet
MAX_TRAINING_SYMBOLS = 256  # of a packet
MAX_TRAINING_SAMPLES = 2**19  # in all of them
MAX_TAPS = 1_024
MAX_STATES = 32
MAX_DENSE_SIZE = 4_096  # rows of a matrix that is factorised for every OFDM symbol
MAX_CODE_LENGTH = 1_000_000
MAX_CODE_TABLE = 2**25  # checks times their largest degree
MAX_CODE_GAP = 16_384  # checks that the encoder solves as a dense system
MAX_ITERATIONS = 10_000
MAX_FRAMES = 2**62  # at one point of a sweep
MAX_BATCH_SAMPLES = 2**27  # in one batch of an evaluation
MAX_REPLAY_SAMPLES = 2**26  # that a command loads from a recording
MAX_SNR_DB = 150  # either way; beyond it, squared noise powers leave float32
MAX_TRAINING_STEPS = 100_000
MAX_TRAINING_BATCH = 2**15  # frames; times the steps, it must fit in 32 bits
MAX_TEXT_BYTES = 512 * 2**20
MAX_TABLE_CELLS = 2**26
MAX_SAMPLES = 10**11
MAX_CHANNELS = 1_024
MAX_ARRAY_CHANNELS = 64
MAX_LOADED_VALUES = 2**27
MAX_UNPACKED_BYTES = 64 * 2**30
MAX_CHECKSUM_BYTES = 256 * 2**20
MAX_DECIMATION = 20_000
MAX_DOCUMENT_BYTES = 16 * 2**20  # a link, noise or receiver file
MAX_BITS = 2**30  # in one transmission
MAX_FILE_BYTES = MAX_BITS // 8  # of a file that is sent in packets


def check_size(what: str, size: int, limit: int, least: int = 1) -> None:
    """Refuse a `size` outside ``least..limit``."""
    if not least <= size <= limit:
        raise InputError(f"{what} is {size:,}; it must be from {least:,} to the limit of {limit:,}")
