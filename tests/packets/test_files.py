import hashlib
import io
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxrx import InputError
from jaxrx.compat.files_version_1 import NUMBER_BYTES, PacketNumber, numbered
from jaxrx.packets.files import HEADER_BYTES, FileHeader, Joiner, count_packets, cut_file

STORED = ["4b3610a6860000020000019768656c", "4b3610a6860000020000022d6c6f"]
BOTH = pytest.mark.parametrize("version", [1, 2])


def cut(version, data, room):
    if version == 1:
        return list(numbered(data, NUMBER_BYTES + room))
    return list(cut_file(data, HEADER_BYTES + room))


def joined(payloads, joiner=None):
    joiner = joiner or Joiner()
    return [file for payload in payloads for file in joiner.add(payload)] + joiner.finish()


def content(file):
    file.write(output := io.BytesIO())
    return output.getvalue()


def whole(payloads):
    return [content(file) for file in joined(payloads) if file.is_whole]


def checked(data):
    return data + zlib.crc32(data).to_bytes(4, "little")


def test_the_numbering_of_version_1_is_read_and_written_where_packets_are_short():
    stored = [bytes.fromhex(line) for line in STORED]
    assert cut(1, b"hello", 3) == stored
    assert list(cut_file(b"hello", HEADER_BYTES)) == cut(1, b"hello", 1)
    assert stored[1][1:11] == zlib.crc32(b"hello").to_bytes(4) + bytes([0, 0, 2, 0, 0, 2])
    assert whole(stored) == [b"hello"]


def test_the_header_of_version_2_is_written_and_read():
    sample = Path(__file__).parents[1] / "samples/file-packets-v2.txt"
    stored = [bytes.fromhex(line) for line in sample.read_text().split()]
    assert cut(2, b"hello", 12) == stored
    digest = hashlib.sha256(b"hello").digest()
    assert stored[1][1:12] == digest[:4] + bytes.fromhex("0000005000000c")
    assert stored[0][13:] + stored[1][13:] == b"hello" + digest[4:20]
    assert whole(stored) == [b"hello"]


@BOTH
@given(st.binary(max_size=60), st.integers(1, 20), st.randoms())
def test_a_file_survives_any_order_and_repeats(version, data, room, random):
    payloads = cut(version, data, room)
    (file,) = joined(random.sample(2 * payloads, 2 * len(payloads)))
    assert (content(file), file.is_whole, file.holes) == (data, True, [])


@BOTH
def test_sendings_in_other_packet_sizes_fill_each_others_holes(version):
    data = bytes(range(100))
    long, short, shorter = (cut(version, data, room) for room in (70, 55, 9))
    assert whole(long[:1] + short) == whole(long[:1] + shorter[7:]) == [data]
    assert whole(long[:1] + shorter[8:]) == []


@BOTH
def test_missing_packets_leave_zeros(version):
    payloads = cut(version, b"aabbccddeeffg", 2)
    (file,) = joined(payloads[i] for i in (1, 4, 5))
    assert file.holes[:2] == [range(2), range(4, 8)]
    assert (content(file), file.is_whole) == (b"\0\0bb\0\0\0\0eeff", False)


@pytest.mark.parametrize(("version", "kept"), [(1, b""), (2, bytes(30) + b"de")])
def test_a_last_packet_alone_is_not_put_first(version, kept):
    (file,) = joined(cut(version, b"a" * 30 + b"de", 30)[1:])
    assert (content(file), file.is_whole) == (kept, False)


@BOTH
def test_two_files_and_other_packets_are_kept_apart(version):
    first, second = (cut(version, data, 30) for data in (b"a" * 40, b"b" * 40))
    others = [b"", b"K", b"O", *map(np.random.default_rng(0).bytes, [30] * 2000)]
    files = joined([first[0], second[0], *others, second[1], first[1]], joiner := Joiner())
    assert [content(file) for file in files] == [b"b" * 40, b"a" * 40]
    assert joiner.others == len(others)


@BOTH
def test_files_that_end_in_their_own_crc_are_told_apart(version):
    files = [checked(bytes([n]) * 9) for n in (1, 2)]
    first, second = (cut(version, data, 4) for data in files)
    assert whole(first + second + first) == files
    assert whole(first[:2] + second) == files[1:]


@BOTH
def test_no_mixture_of_logs_with_checked_records_is_called_whole(version):
    logs = [b"".join(checked(bytes([n, record])) for record in range(3)) for n in (1, 2)]
    first, second = (cut(version, data, 6) for data in logs)
    assert zlib.crc32(logs[0]) == zlib.crc32(logs[1])
    assert whole(first[::2] + second) == logs[1:]
    assert whole(first[::2] + second[1:2]) == []
    mixed = joined(first[:1] + second[1:])  # which version 1 cannot see, but warns of
    assert [bool(file.warning) for file in mixed if file.is_whole] == [True] * (version == 1)


@BOTH
def test_a_wrong_packet_that_passed_its_check_spoils_the_file_until_it_comes_again(version):
    first, second = cut(version, b"a" * 40, 30)
    (file,) = joined([first, second[:-1] + b"?"])
    assert (file.holes, file.is_whole) == ([], False)
    assert whole([first, second[:-1] + b"?", first, second]) == [b"a" * 40]


def test_a_header_cannot_claim_more_than_transmit_sends():
    headers = PacketNumber(1, 2**24 - 1, 2**24 - 2), FileHeader(bytes(4), 2**28 - 1, 2**27)
    assert joined([header.packed() + bytes(99) for header in headers], joiner := Joiner()) == []
    assert joiner.oversized == 2


@pytest.mark.parametrize(("length", "size", "cause"), [(5, 12, "no room"), (2**24, 13, "limit")])
def test_a_file_that_cannot_be_numbered_is_refused(length, size, cause):
    with pytest.raises(InputError, match=cause):
        count_packets(length, size)
