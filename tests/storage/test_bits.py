import numpy as np
import pytest

from jaxrx import InputError
from jaxrx.storage.bits import read_bits

BITS = [0, 1, 1, 0, 1, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("dtype", [bool, np.uint8, ">i4", float])
def test_an_array_is_read_row_by_row(tmp_path, dtype):
    np.save(tmp_path / "bits.npy", np.asfortranarray(np.array(BITS, dtype).reshape(2, 5)))
    bits = read_bits(tmp_path / "bits.npy").bits
    assert (bits.tolist(), bits.dtype) == (BITS, np.uint8)


@pytest.mark.parametrize(
    "content",
    [
        b"0110100111",
        "0 1 1 0 1\r\n0\t0\t1;1,1\r\n".encode("utf-16"),
        str(BITS).encode("utf-8-sig"),
        "".join(f"{bit:.18e}\n" for bit in BITS).encode(),
    ],
    ids=["digits", "spreadsheet", "list", "savetxt"],
)
def test_text_gives_a_bit_for_each_digit(tmp_path, content):
    (tmp_path / "bits").write_bytes(content)
    assert read_bits(tmp_path / "bits").bits.tolist() == BITS


@pytest.mark.parametrize("content", [b"Hello, 101\n", b"\x80\x00\xff", bytes(20), b" \n"])
def test_anything_else_is_bytes_with_the_most_significant_bit_first(tmp_path, content):
    (tmp_path / "message.txt").write_bytes(content)
    bits, reading = read_bits(tmp_path / "message.txt")
    assert "".join(map(str, bits)) == "".join(f"{byte:08b}" for byte in content)
    assert reading.startswith("bytes")


def test_a_stated_form_overrules_the_content(tmp_path):
    (tmp_path / "bits").write_text("0")
    assert read_bits(tmp_path / "bits", "bytes").bits.tolist() == [0, 0, 1, 1, 0, 0, 0, 0]
    (tmp_path / "bits").write_text("Hello")
    with pytest.raises(InputError, match="'H' on line 1"):
        read_bits(tmp_path / "bits", "text")


def test_a_byte_for_each_bit_is_not_taken_silently(tmp_path):
    (tmp_path / "bits.bin").write_bytes(bytes(BITS))
    with pytest.warns(UserWarning, match="each is sent as eight bits"):
        assert len(read_bits(tmp_path / "bits.bin").bits) == 80


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("bits.txt", b"", "is empty"),
        ("bits.txt", b"01101\n00O11", "'O' on line 2"),
        ("bits.csv", b"bit\n" + b"0\n1\n" * 20, "'b' on line 1"),
        ("bits.csv", b"1,-1,1,1,1,-1,1,1", "'-' on line 1"),
        ("bits.npy", b"0101", "as a NumPy array"),
        ("bits.npy", np.array([0, 1, 200], np.uint8), "200 at index 2.*unpackbits"),
        ("bits.npy", np.array([0, np.nan]), "nan at index 1"),
        ("bits.npy", np.array([1j]), "complex128"),
        ("bits.npy", np.array([], int), "number of bits in .* is 0"),
        ("bits.npy", np.array([0, None]), "as a NumPy array"),
    ],
)
def test_what_is_nearly_bits_is_refused(tmp_path, name, content, cause):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        np.save(tmp_path / name, content)
    with pytest.raises(InputError, match=cause):
        read_bits(tmp_path / name)
