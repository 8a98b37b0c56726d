import codecs

import pytest

from jaxrx.common.errors import InputError
from jaxrx.common.text import looks_like_table, read_text

TEXT = "Zeit (µs);Größe\n1;2\n"


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "file.txt").write_bytes(data)
        return read_text(tmp_path / "file.txt", **options)

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(read, encoding, line_end):
    data = TEXT.replace("\n", line_end).encode(encoding)
    assert read(data) == TEXT
    assert looks_like_table(data)


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "cp932"])
def test_numbers_survive_any_code_page(read, encoding):
    assert read("Время\n1,5;-2e3\n".encode(encoding)).endswith("\n1,5;-2e3\n")


def test_padding_and_the_end_of_file_mark_are_dropped(read):
    assert read(b"1\r\n\x1a") == read(b"1\n" + bytes(99)) == "1\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [(bytes(range(256)), "binary"), (codecs.BOM_UTF16_LE + b"1\x002", "cut short")],
)
def test_what_is_not_text_is_refused(read, data, cause):
    with pytest.raises(InputError, match=rf"file\.txt.*{cause}"):
        read(data)


def test_a_missing_file_a_folder_and_a_large_file_are_refused(read, tmp_path):
    with pytest.raises(InputError, match=r"absent\.txt: No such file"):
        read_text(tmp_path / "absent.txt")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match=r"11 bytes; the limit .* 10"):
        read(b"12345678901", max_bytes=10)
