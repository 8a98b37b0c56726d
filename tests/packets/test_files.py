import io
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxrx import InputError, Packet
from jaxrx.packets.diversity import best_of
from jaxrx.packets.files import NUMBERING, Joiner, count_packets, numbered

STORED = ["4b3610a6860000020000019768656c", "4b3610a6860000020000022d6c6f"]


def joined(payloads):
    joiner = Joiner(io.BytesIO())
    for payload in payloads:
        joiner.add(payload)
    return joiner


def content(file):
    file.write(output := io.BytesIO())
    return output.getvalue()


def test_the_numbering_of_version_1_is_written_and_read():
    stored = [bytes.fromhex(line) for line in STORED]
    assert list(numbered(b"hello", NUMBERING + 3)) == stored
    assert stored[1][1:11] == zlib.crc32(b"hello").to_bytes(4) + bytes([0, 0, 2, 0, 0, 2])
    (file,) = joined(stored).files
    assert (content(file), file.is_whole) == (b"hello", True)


@given(st.binary(max_size=60), st.integers(1, 20), st.randoms())
def test_a_file_survives_any_order_and_repeats(data, room, random):
    payloads = list(numbered(data, NUMBERING + room))
    (file,) = joined(random.sample(2 * payloads, 2 * len(payloads))).files
    assert (content(file), file.is_whole, file.missing) == (data, True, [])


def test_missing_packets_are_named_and_leave_zeros():
    payloads = list(numbered(b"aabbccddeeffg", NUMBERING + 2))
    (file,) = joined(payloads[i] for i in (1, 4, 5)).files
    assert [list(run) for run in file.missing] == [[1], [3, 4], [7]]
    assert (content(file), file.is_whole) == (b"\0\0bb\0\0\0\0eeff", False)


def test_two_files_and_other_packets_are_kept_apart():
    first, second = (numbered(data, NUMBERING + 2) for data in (b"abcd", b"wxyz"))
    others = [b"", b"K", *map(np.random.default_rng(0).bytes, [30] * 2000)]
    joiner = joined([next(first), next(second), *others, next(second), next(first)])
    assert [content(file) for file in joiner.files] == [b"abcd", b"wxyz"]
    assert joiner.others == len(others)


def test_a_wrong_packet_that_passed_its_check_spoils_the_checksum():
    first, second = numbered(b"abcd", NUMBERING + 2)
    (file,) = joined([first, second[:-1] + b"?"]).files
    assert (file.missing, file.is_whole) == ([], False)


@pytest.mark.parametrize(("length", "size", "cause"), [(5, 12, "no room"), (2**24, 13, "limit")])
def test_a_file_that_cannot_be_numbered_is_refused(length, size, cause):
    with pytest.raises(InputError, match=cause):
        count_packets(length, size)


def test_each_packet_is_taken_once_from_the_channel_that_got_it_best():
    def packet(start, payload, ok=True, snr_db=0):
        return Packet(start, ok, payload, 1.0, snr_db, 0.0, np.ones(1), np.ones(1))

    left = [
        packet(0, b"a"),
        packet(100, b"?", False, 9),
        packet(200, b"c"),
        packet(400, b"?", False),
    ]
    right = [packet(3, b"a", snr_db=5), packet(98, b"b"), packet(201, b"x"), packet(300, b"d")]
    heard = [(name, each.payload) for name, each in best_of({"L": left, "R": right}, within=10)]
    assert heard == [("R", b"a"), ("R", b"b"), ("L", b"c"), ("R", b"x"), ("R", b"d"), ("L", b"?")]
