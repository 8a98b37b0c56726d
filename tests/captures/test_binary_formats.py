"""Raw, SigMF, WAV and audio files, against the libraries that write them."""

import io
import json
import struct
import tarfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxrx import InputError, read_capture
from jaxrx.captures.formats.raw import rate_from_name


@pytest.mark.parametrize(
    ("extension", "stored", "zero"),
    [
        ("cf32", "<f4", 0),
        ("CFILE", "<f4", 0),
        ("complex", "<f4", 0),
        ("cf64", "<f8", 0),
        ("cs16", "<i2", 0),
        ("complex32s", "<i2", 0),
        ("complex16s", "i1", 0),
        ("cu8", "u1", 127.5),
        ("complex16u", "u1", 127.5),
        ("complex32u", "<u2", 32767.5),
    ],
)
def test_the_extension_settles_a_raw_type(save, counts, extension, stored, zero):
    values = (counts + np.ceil(zero)).astype(stored)
    capture = read_capture(save(f"a.{extension}", values.tobytes()))
    assert_array_equal(capture, (values - zero) @ [1, 1j])


@pytest.mark.parametrize("name", ["a.iq", "a.dat", "a.bin", "a.raw", "a"])
def test_other_extensions_need_the_type(save, refusal, counts, name):
    path = save(name, counts.astype(">i2").tobytes())
    assert "--sample-type as one of cf32" in refusal(path)
    assert "unknown sample type 'cs17'" in refusal(path, sample_type="cs17")
    assert_array_equal(read_capture(path, sample_type="sc16_be"), counts @ [1, 1j])
    assert_array_equal(read_capture(path, sample_type="int16_be"), counts.ravel())


def test_what_only_looks_raw_is_refused(save, refusal):
    assert "unpack it" in refusal(save("a.cs16.gz", bytes(range(64))), sample_type="cs16")
    header = b"\t\7\2\0\4strt" + bytes(9) + b"\t\7\2\0\7rx_rate"
    assert "inline headers" in refusal(save("a.cfile", header.ljust(160, b"\1")))


def test_raw_samples_may_happen_to_begin_like_a_byte_order_mark(save):
    data = b"\xff\xfe12" + np.random.default_rng(0).bytes(996)
    assert len(read_capture(save("a.cu8", data))) == 500


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("g001_433.92M_250k.cu8", 250e3),
        ("gqrx_20200101_120000_100000000_1800000_fc.raw", 1.8e6),
        ("HackRF-20190101_120000-433_92MHz-2_5MSps-2MHz.complex16s", 2.5e6),
        ("run_1_2.048Msps.cf32", 2.048e6),
        ("run_1_2Msps.cf32", 2e6),
        ("name-f4.339200e+08-s2.000000e+06-t20240101120000.cfile", 2e6),
        ("48000sps.cs16", 48e3),
        ("dot11n_19.5mbps.dat", None),
        ("load_10k.cf32", None),
    ],
)
def test_rates_in_file_names(name, rate):
    assert rate_from_name(Path(name)) == rate


def metadata(datatype, captures=(), annotations=(), **fields):
    fields = {"datatype": datatype, "sample_rate": 1e6, "version": "1.2.0"} | fields
    core = {f"core:{key}": value for key, value in fields.items()}
    return json.dumps({"global": core, "captures": captures, "annotations": annotations})


@pytest.mark.parametrize("domain", "rc")
@pytest.mark.parametrize(
    "part",
    ["i8", "u8"]
    + [f"{p}_{e}" for p in ("f32", "f64", "i32", "i16", "u32", "u16") for e in ("le", "be")],
)
def test_every_sigmf_datatype_with_three_channels(save, counts, domain, part):
    bits = int(part[1:3])
    zero = (2**bits - 1) / 2 if part[0] == "u" else 0
    stored = np.dtype(f"{'>' if part.endswith('be') else '<'}{part[0]}{bits // 8}")
    values = (counts + np.ceil(zero)).astype(stored)
    save("a.sigmf-data", values.tobytes())
    capture = read_capture(save("a.sigmf-meta", metadata(domain + part, num_channels=3)), channel=2)
    samples = values.astype(float) - zero
    assert_array_equal(capture, (samples @ [1, 1j] if domain == "c" else samples.ravel())[1::3])
    assert (capture.sample_rate, capture.channels) == (1e6, ("1", "2", "3"))


@pytest.mark.parametrize(
    "name", ["a", "a.sigmf-meta", "a.sigmf-data", "b.sigmf", "b.sigmf.gz", "b.sigmf.zip"]
)
def test_what_the_sigmf_library_writes(save, tmp_path, counts, name):
    data = save("a.sigmf-data", counts.astype("<f4").tobytes())
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 8e3}
    recording = sigmf.SigMFFile(data_file=data, global_info=fields)
    recording.add_capture(0)
    recording.tofile(tmp_path / (name if name[0] == "b" else "a"))
    capture = read_capture(tmp_path / name)
    assert_array_equal(capture, counts @ [1, 1j])
    assert capture.sample_rate == 8e3


@pytest.mark.parametrize("name", ["a.sigmf-meta", "b.cf32", "c.sigmf"])
@pytest.mark.parametrize(("offset", "first"), [(0, 0), (5000, 5000), (5000, 0), (50, 0)])
def test_sigmf_headers_and_trailers_are_skipped(save, tmp_path, counts, name, offset, first):
    data = counts.astype("<i2").tobytes()
    data = save("b.cf32", b"head" + data[:400] + b"second" + data[400:] + b"end")
    starts = ((first, 4), (first + 100, 6))
    segments = [{"core:sample_start": n, "core:header_bytes": size} for n, size in starts]
    meta = metadata("ci16_le", segments, dataset="b.cf32", trailing_bytes=3, offset=offset)
    with tarfile.open(tmp_path / "c.sigmf", "w") as archive:
        for file in (save("a.sigmf-meta", meta), data):
            archive.add(file, f"c/{file.name}")
    assert_array_equal(read_capture(tmp_path / name), counts @ [1, 1j])
    assert len(read_capture(save("unrelated.cf32", bytes(16)))) == 2


@pytest.mark.parametrize(
    ("meta", "cause"),
    [
        ("{", "not valid"),
        ('{"global": {}}', "core:datatype: Field required"),
        (metadata("cq16"), "unknown sample type"),
        (metadata("ci8", sample_rate=-1), "core:sample_rate"),
        (metadata("ci8", num_channels=10**30), "the limit"),
        (metadata("ci8", num_channels=-(10**20)), "core:num_channels"),
        (metadata("ci8", dataset="a\0b"), "not a valid path"),
        (metadata("ci8", num_channels=7), "not a whole number"),
        (metadata("ci8", sha512="00"), "checksum"),
        (metadata("ci8", annotations=[{"core:sample_start": 900}]), "cut short"),
        (metadata("ci8", [{"core:header_bytes": 10**30}]), "cut short"),
    ],
)
def test_bad_sigmf_metadata_is_refused(save, refusal, meta, cause):
    save("a.sigmf-data", bytes(range(200)))
    assert cause in refusal(save("a.sigmf-meta", meta))


def test_half_a_sigmf_pair_is_refused(save, refusal):
    assert "a.sigmf-data: No such file" in refusal(save("a.sigmf-meta", metadata("ci8")))
    assert "b.sigmf-meta, is missing" in refusal(data := save("b.sigmf-data", b"\1\2\3\4"))
    assert len(read_capture(data, sample_type="cs8")) == 2


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_an_archive_writes_nothing_under_its_members_names(tmp_path, refusal, mode):
    path = tmp_path / "inner" / "a.sigmf"
    path.parent.mkdir()
    with tarfile.open(path, mode) as archive:
        for stem in ("../up", f"{tmp_path}/absolute"):
            for suffix, data in (("meta", metadata("ri8").encode()), ("data", b"\1\2\3")):
                member = tarfile.TarInfo(f"{stem}.sigmf-{suffix}")
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    assert "--variable: ../up, " in refusal(path)
    assert_array_equal(read_capture(path, variable="up"), [1, 2, 3])
    assert set(tmp_path.rglob("*")) == {path.parent, path}


def test_an_archive_is_not_unpacked_past_the_limit(tmp_path, refusal, monkeypatch):
    monkeypatch.setattr("jaxrx.captures.formats.archives.MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(path := tmp_path / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.sigmf-meta", metadata("ri8"))
        archive.writestr("a.sigmf-data", bytes(1001))
    assert "limit of 1,000" in refusal(path)


BITS = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "FLOAT": 1, "DOUBLE": 1}


@pytest.mark.parametrize(
    ("container", "subtype", "endian"),
    [(container, subtype, "FILE") for container in ("WAV", "WAVEX", "RF64") for subtype in BITS]
    + [("WAV", subtype, "BIG") for subtype in ("PCM_16", "PCM_24", "FLOAT")]
    + [(container, "PCM_24", "FILE") for container in ("FLAC", "AIFF", "W64", "CAF")]
    + [("WAV", "ULAW", "FILE")],
)
def test_what_libsndfile_writes(tmp_path, refusal, counts, container, subtype, endian):
    path = tmp_path / "sound"
    soundfile.write(path, counts / 128, 8000, subtype, endian, container)
    expected = soundfile.read(path)[0] * 2 ** (BITS.get(subtype, 16) - 1)
    assert_array_equal(read_capture(path), expected[:, 0])
    assert_array_equal(read_capture(path, channel="iq")[7:99], (expected @ [1, 1j])[7:99])
    assert read_capture(path).sample_rate == 8000
    path.write_bytes(path.read_bytes()[:-240])
    assert "cut short" in refusal(path)


def chunk(name, data, size=None):
    return name + struct.pack("<I", len(data) if size is None else size) + data


def wav(*chunks, size=None):
    header = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12000, 48000, 4, 16))
    return chunk(b"RIFF", b"WAVE" + header + b"".join(chunks), size)


STEREO = np.arange(-60, 60, dtype="<i2").reshape(-1, 2) * 257
DATA = STEREO.tobytes()
KIWI = wav(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", DATA[n : n + 80]) for n in (0, 80, 160)))
WAVS = {
    "extra chunks": wav(
        chunk(b"JUNK", b"odd") + b"\0", chunk(b"data", DATA), chunk(b"id3 ", b"12")
    ),
    "odd names": wav(chunk(b"data", DATA), chunk(b"(c) ", b"ab"), chunk(b"\xa9ART", b"cd")),
    "no padding": wav(chunk(b"LIST", b"odd"), chunk(b"data", DATA)),
    "from a pipe": wav(chunk(b"data", DATA, 0xFFFFFFFF), size=0xFFFFFFFF),
    "from sox's pipe": wav(chunk(b"data", DATA, 0x7FFFF000), size=0x7FFFF024),
    "no total size": wav(chunk(b"data", DATA), size=0),
    "a tag at the end": wav(chunk(b"data", DATA)) + b"TAGtitle".ljust(128),
    "padding at the end": wav(chunk(b"data", DATA)) + bytes(100),
}


@pytest.mark.parametrize("layout", WAVS)
def test_wav_layouts(save, layout):
    capture = read_capture(save("a.wav", WAVS[layout]))
    assert_array_equal(capture, STEREO[:, 0])
    assert "--channel iq" in capture.notes[-1]


LIST = chunk(b"LIST", b"INFOISFT" + bytes(100))
MENDED = {
    "never written": wav(chunk(b"data", DATA, 0), size=0),
    "as for no samples": wav(chunk(b"data", DATA + b"\1", 0), size=36),
    "largest less the header": wav(chunk(b"data", DATA, 2**32 - 45), size=2**32 - 9),
    "data over": wav(chunk(b"data", DATA, 256)),
    "data under": wav(chunk(b"data", DATA, 232)),
    "data over, before a chunk": wav(chunk(b"data", DATA, 256), LIST),
    "data under, before a chunk": wav(chunk(b"data", DATA, 204), LIST),
    "the file's length for the data's": wav(chunk(b"data", DATA, 284), size=320),
    "total over": wav(chunk(b"data", DATA), size=292),
    "a last chunk cut short": wav(chunk(b"data", DATA), LIST)[:-9],
    "half a frame more": wav(chunk(b"data", DATA + b"ab")),
    "a few bytes after the end": wav(chunk(b"data", DATA)) + b"\r\n",
}


@pytest.mark.parametrize("layout", MENDED)
def test_sizes_that_are_a_little_off_are_mended_with_a_note(save, layout):
    capture = read_capture(save("a.wav", MENDED[layout]))
    assert_array_equal(capture, STEREO[:, 0])
    assert len(capture.notes) > 1


@pytest.mark.parametrize("bits", [40, 48, 64])
def test_wide_pcm(save, counts, bits):
    values = [int(count) << bits - 8 | 1 for count in counts[:, 0]]
    data = b"".join(value.to_bytes(bits // 8, "little", signed=True) for value in values)
    header = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, 8000, 1000 * bits, bits // 8, bits))
    path = save("a.wav", chunk(b"RIFF", b"WAVE" + header + chunk(b"data", data)))
    assert_array_equal(read_capture(path), np.array(values, float))


@pytest.mark.parametrize(
    ("name", "subtype", "bits"),
    [("a.caf", f"ALAC_{bits}", bits) for bits in (16, 20, 24)]
    + [("a.wav", codec, 16) for codec in ("G721_32", "GSM610", "IMA_ADPCM", "NMS_ADPCM_16")],
)
def test_codecs_give_counts_of_their_own_width(tmp_path, counts, name, subtype, bits):
    soundfile.write(tmp_path / name, np.tile(counts[:, 0], 9) / 128, 8000, subtype)
    expected = soundfile.read(tmp_path / name)[0] * 2 ** (bits - 1)
    assert_array_equal(read_capture(tmp_path / name)[4200:], expected[4200:])


def test_an_sdr_programs_stereo_is_i_and_q(save):
    for name, data in (("a.wav", KIWI), ("SDRSharp_7100kHz_IQ.wav", WAVS["no padding"])):
        assert_array_equal(read_capture(save(name, data)), STEREO @ [1, 1j])
    assert_array_equal(read_capture(save("a.wav", KIWI), channel=2)[15:45], STEREO[15:45, 1])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (wav(chunk(b"data", b"")), "no samples"),
        (wav(), "no 'data' chunk"),
        (wav(chunk(b"data", DATA))[:-2], "cut short"),
        (wav(chunk(b"data", DATA))[:-8], "cut short"),
        (wav(chunk(b"data", DATA), chunk(b"LIST", b"INFO"))[:-20], "cut short"),
        (wav(chunk(b"data", DATA, 10**6)), "cut short"),
        (wav(chunk(b"data", DATA, 80), size=116), "belong to no chunk"),
        (wav(chunk(b"data", DATA)) * 2, "belong to no chunk"),
        (KIWI[:-106], "cut short"),
        (b"not a sound at all", "not a WAV"),
    ],
)
def test_a_damaged_wav_is_refused(save, refusal, data, cause):
    assert cause in refusal(save("a.wav", data))


def test_a_wav_cut_anywhere_is_refused(save, refusal):
    for length in range(len(KIWI)):
        refusal(save("a.wav", KIWI[:length]))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(
    st.sampled_from([KIWI, *WAVS.values()]),
    st.lists(st.tuples(st.integers(0, 180), st.integers(0, 4), st.binary(max_size=4)), max_size=3),
)
def test_a_mutated_wav_gives_finite_samples_or_our_error(save, data, edits):
    for at, removed, added in edits:
        data = data[:at] + added + data[at + min(removed, len(added) + 1) :]
    with suppress(InputError):
        assert np.isfinite(read_capture(save("a.wav", data))).all()
