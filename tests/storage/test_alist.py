import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxrx import InputError, LDPCDecoder, load_alist

MATRIX = [[1, 1, 0, 1, 0], [0, 1, 1, 0, 0], [1, 0, 1, 0, 1]]
PADDED = """5 3
2 3
2 2 2 1 1
3 2 3
1 3
1 2
2 3
1 0
3 0
1 2 4
2 3 0
1 3 5
"""
LINES = PADDED.splitlines()


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("alist") / "code.alist"

    def load(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_alist(path)

    return load


def with_line(number, text):
    return "\n".join([*LINES[: number - 1], text, *LINES[number:]])


SPELLINGS = {
    "padded": PADDED,
    "unpadded": PADDED.replace(" 0", ""),
    "comments": "# 7 bits\n% née\n" + PADDED.replace("\n", "  # 1 2\n\n"),
    "tabs and CRLF": PADDED.replace(" ", "\t").replace("\n", " \r\n"),
    "UTF-16": PADDED.encode("utf-16"),
    "one line": PADDED.replace("\n", " "),
    "unsorted": with_line(10, "4 1 2"),
    "no row lists": "\n".join(LINES[:9]),
    "rows first": "\n".join(["3 5", "3 2", LINES[3], LINES[2], *LINES[9:], *LINES[4:9]]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_matrix(load, spelling):
    assert load(SPELLINGS[spelling]).matrix().toarray().tolist() == MATRIX


def test_more_checks_than_bits_are_read_as_declared_with_a_warning(load):
    with pytest.warns(UserWarning, match="3 checks on 2 bits"):
        code = load("2 3\n3 2\n3 3\n2 2 2\n1 2 3\n1 2 3\n1 2\n1 2\n1 2")
    assert (code.length, code.dimension) == (2, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "ends with 0 of 4 numbers"),
        ("5 3\n2 3\n2 2", "line 3: the file ends with 2 of 5 numbers for the column degrees"),
        ("#\n999999999 3\n2 3", "line 2: the code length is 999,999,999"),
        ("9" * 5000, "line 1: found '9999"),
        (with_line(3, "2 2 3 1 1"), "line 3: column 3 has degree 3, but the header allows 2"),
        (with_line(4, "3 3 3"), "line 4: the row degrees add up to 9"),
        (with_line(6, "1 -2"), "line 6: found '-2'"),
        (with_line(6, "0 1"), "line 6: column 2 has degree 2 but lists 1"),
        (with_line(6, "1 4"), "line 6: column 2 lists index 4 but the last is 3"),
        (with_line(6, "2 2"), "line 6: column 2 lists index 2 a second time"),
        (with_line(11, "2 4 0"), "line 11: row 2 disagrees"),
        (with_line(12, ""), "line 11: the file ends before the list of row 3"),
        (PADDED + "1", "line 13: there are numbers after"),
        ("\n".join([*LINES[:8], "2 0"]), "line 4: row 2 disagrees"),
        ("2 2\n1 1\n1 1\n1 1\n1\n2\n1\n2", "no room for a message"),
    ],
    ids=lambda value: value[:30],
)
def test_a_malformed_file_is_named_with_its_line(load, content, message):
    with pytest.raises(InputError, match=f"code.alist: .*{message}"):
        load(content)


PIECES = st.binary(max_size=3) | st.from_regex(rb"[0-9 \n#]{0,3}", fullmatch=True)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, len(PADDED)), st.integers(0, 4), PIECES), max_size=3))
def test_a_mutated_file_gives_the_same_matrix_or_our_error(load, edits):
    content = bytearray(PADDED.encode())
    for start, removed, inserted in edits:
        content[start : start + removed] = inserted
    try:
        code = load(bytes(content))
    except InputError as error:
        assert "code.alist" in str(error)
    else:
        assert code.matrix().toarray().tolist() == MATRIX


@given(st.integers(1, 6), st.integers(2, 9), st.integers(0, 999))
def test_any_matrix_is_read_back_or_refused_as_no_code(load, checks, extra, seed):
    matrix = np.random.default_rng(seed).random((checks, checks + extra)) < 0.3
    sides = matrix.T, matrix
    rows = [
        matrix.T.shape,
        [side.sum(axis=1).max() for side in sides],
        *(side.sum(axis=1) for side in sides),
        *(np.flatnonzero(node) + 1 for side in sides for node in side),
    ]
    text = "\n".join(" ".join(map(str, row)) for row in rows)
    if matrix.any():
        np.testing.assert_array_equal(load(text).matrix().toarray(), matrix)
    else:
        with pytest.raises(InputError):
            load(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ebn0_db", "frames"),
    [
        ("WIMAX_288_576", 1.5, 800),
        ("MACKAY_4000_8000", 1.5, 200),
        ("10GBPS-ETHERNET_1723_2048", 3.2, 200),
    ],
)
def test_published_codes_meet_their_published_frame_error_rates(shared, name, ebn0_db, frames):
    with (shared / "codes/reference_curves.csv").open() as file:
        reference = next(
            row
            for row in csv.DictReader(file)
            if (row["matrix"], row["rule"], float(row["ebn0_db"])) == (name, "SPA", ebn0_db)
        )
    code = load_alist(shared / f"codes/{name}.alist")
    assert name.endswith(f"_{code.dimension}_{code.length}")
    random = np.random.default_rng(0)
    bits = random.integers(2, size=(frames, code.dimension))
    variance = 1 / (2 * code.rate * 10 ** (ebn0_db / 10))
    llr = 2 * random.normal(1 - 2.0 * np.asarray(code.encode(bits)), variance**0.5) / variance
    posterior = LDPCDecoder(int(reference["iterations"]))(code, llr).posterior
    rate = np.any(np.asarray(code.message(posterior) < 0) != bits, axis=1).mean()
    expected = float(reference["fer"])
    deviation = (expected * (1 - expected) * (1 / frames + 1 / int(reference["frames"]))) ** 0.5
    assert abs(rate - expected) < 3 * deviation
