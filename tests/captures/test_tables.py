from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxrx import InputError, read_capture

A, B = np.random.default_rng(1).normal(size=(2, 100)).round(4)


def rows(template, count=100):
    """A line for each sample: index n, times t (s), ms and us at 2 kHz, and the values a and b."""
    return "".join(
        template.format(n=n, t=n / 2000, ms=n / 2, us=n * 500, a=A[n % 100], b=B[n % 100]) + "\n"
        for n in range(count)
    )


def commas(text):
    return text.replace(".", ",")


def beside(settings, body, width):
    cells = settings + ["," * width] * 100
    return "".join(a + b for a, b in zip(cells, body.splitlines(True), strict=False))


def with_line(text, number, line):
    lines = text.split("\n")
    lines[number - 1 : number] = [] if line is None else [line]
    return "\n".join(lines)


def labview(template, segments=1):
    header = (
        "\t\nChannels\t4\t\nDelta_X\t1.0\t0.0005\t1.0\t0.0005\t\n***End_of_Header***\t\n"
        "X_Value\tUntitled\tline\tUntitled 1\tneutral\tComment\n"
    )
    parts = np.split(np.array(rows(template).splitlines(True)), segments)
    return "LabVIEW Measurement\t\n" + "".join(header + "".join(part) for part in parts)


PLAIN = "time,volts\n" + rows("{t},{a}")
TIMED = {
    "plain": PLAIN,
    "no header": rows("{t},{a},{b}"),
    "numpy.savetxt": "# t a\n" + rows("{t:.18e} {a:.18e}"),
    "aligned": "Time (ms)   Channel A (V)\n" + rows("{ms:10.3f}  {a:12.4f}"),
    "header with other separator": "% t_ms,a\n" + rows("{ms} {a}"),
    "bars": "t | a\n--|--\n" + rows("{t} | {a}"),
    "tabs and decimal commas": "Zeit [ms]\tU\n" + commas(rows("{ms}\t{a}")),
    "semicolons": "Temps;Voie A\n(µs);(V)\n\n" + commas(rows("{us};{a};")),
    "quoted decimal commas": '"t/ms","U/V"\n' + commas(rows('"{ms}"|"{a}"')).replace("|", ","),
    "Excel's hint": "sep=;\nt;a\n" + rows("{t};{a}"),
    "unit in words": "X,CH1\nMilliseconds,Volt\n" + rows("{ms},{a}"),
    "unit after a word": "Zeit in ms;Spannung in V\n" + rows("{ms};{a}"),
    "unit in capitals": "TIME (US),A\n" + rows("{us},{a}"),
    "unit in camel case": "timeMs,value\n" + rows("{ms},{a}"),
    "unit among the settings": "Horizontal Units,ms\n" + rows("{ms},{a}"),
    "units in the cells": rows("{ms} ms\t{a} V"),
    "units in the cells, spaced": rows("{ms} ms {a} V"),
    "preamble": "Model,MSO54\nPoints,100\n1,2\nFirmware,1.2.3\n\nTIME,CH1\n" + rows("{t},{a}"),
    "long preamble": "".join(f"Setting {n},{n}.5\n" for n in range(150)) + PLAIN,
    "setting above the data": "Sample Interval (us),500\n" + rows("{t},{a}"),
    "LeCroy": "LECROYWR,1,Waveform\nSegments,1,SegmentSize,100\nSegment,TrigTime,TimeSince\n"
    "#1,21-Mar-2019 10:15:01,0\nTime,Ampl\n" + rows("{t},{a}"),
    "settings on the left": beside(
        ["Record Length,1.0e+02,,", "Sample Interval,5e-04,,", "Source,CH1,,"],
        rows("{t:.6f},{a},"),
        3,
    ),
    "settings on the right": with_line(PLAIN, 3, f"0.0005,{A[1]},,Mean,0.12"),
    "a formula beside the data": with_line(PLAIN, 2, f"0,{A[0]},0.12"),
    "index and increment": "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,5e-4\n" + rows("{n},{a},"),
    "index and rate": "Sample Rate: 2 kSa/s\nindex,a\n" + rows("{n},{a}"),
    "rate and no index": "#Sample rate = 2000Hz\n" + rows("{a}"),
    "rate with its unit in the key": "Sampling frequency (kHz);2,0\n" + commas(rows("{a}")),
    "interval with its unit apart": "Sample Interval,0.5,ms\nCH1,CH2\n" + rows("{a},{b}"),
    "interval settles the unit": "dt,0.0005\nx,y\n" + rows("{ms},{a}"),
    "index and time": ",t,a\n" + rows("{n},{t},{a}"),
    "time last": "a,time\n" + rows("{a},{t}"),
    "a time for each channel": rows("{t},{a},{t},{b}"),
    "dates": "stamp,a\n" + rows("2024-03-01 23:59:{t:07.4f},{a}"),
    "date and clock": "Datum;Uhrzeit;U\n" + rows("01.03.2024;12:00:{t:07.4f};{a}"),
    "LabVIEW": "LabVIEW Measurement\t\nDelta_X\t0.0005\n***End_of_Header***\t\n"
    "X_Value\tVoltage\tComment\n" + rows("\t{a}"),
    "LabVIEW with empty channels": labview("\t\t{a}\t\t{b}"),
    "LabVIEW with times and empty channels": labview("{t}\t\t{a}\t\t{b}"),
    "LabVIEW in segments": labview("{t}\t\t{a}\t\t{b}", segments=2),
    "Fortran": rows(" {t:.5E}  {a:.5E}").replace("E", "D"),
    "typographic minus": PLAIN.replace("-", "−"),
    "blank rows": PLAIN.replace("\n", "\n\n") + ",\n,\n",
    "text columns": "id,t,a,flag\n" + rows("ch,{t},{a},ok"),
    "footer": PLAIN + "\nMean,0.1\nEnd of file\n",
    "a total": PLAIN + ",12.5\n",
    "last row has empty cells": PLAIN + "0.05,\n",
    "last row cut between cells": PLAIN + "0.0",
    "last row cut before its exponent": rows("{t},{a:.4e}") + "0.05,1.2345",
    "last row cut in its exponent": rows("{t},{a:.4e}") + "0.05,1.2345e-0",
    "last row cut in its decimals": rows("{t},{a:.4f}") + "0.05,1.2",
    "no last line end": PLAIN.rstrip(),
    "along the lines": "t," + rows("{t}").replace("\n", ",") + "\na," + ",".join(map(str, A)),
}
UNTIMED = {
    "one column": rows("{a}"),
    "one column with decimal commas": commas(rows("{a}")),
    "two channels": rows("{a},{b}"),
    "index alone": rows("{n},{a}"),
    "unknown unit": "t (ticks),a\n" + rows("{t},{a}"),
    "unknown row of units": "Time,Light\nticks,lux\n" + rows("{t},{a}"),
    "rate split by its commas": "Sample rate: 2,000 Hz\n" + rows("{a},{b}"),
    "numbered columns": "0,1\n" + rows("{a},{b}"),
    "pandas": ",0\n" + rows("{n},{a}"),
    "length first": "100\n0.0005\n50\n0\n" + rows("{a}"),
    "one line": " ".join(map(str, A)),
    "an ending that is no unit": "V,V_min\n" + rows("{a},{b}"),
}
COMPLEX = {
    "I and Q": "I,Q\n" + rows("{a},{b}"),
    "with a row of units": "I,Q\nLSB,LSB\n" + rows("{a},{b}"),
    "Q first": "time,Imag (V),Real (V)\n" + rows("{t},{b},{a}"),
    "with a prefix": "ch1_i;ch1_q\n" + commas(rows("{a};{b}")),
    "MATLAB": rows("{a}{b:+}i"),
    "MATLAB's display": rows("   {a} + {b}i").replace("+ -", "- "),
    "NumPy": rows(" ({a:.18e}{b:+.18e}j)"),
    "C++": rows("({a},{b})"),
    "C++ with time": rows("{t} ({a},{b})"),
    "Fortran": rows("  ( {a:.6E}, {b:.6E})"),
    "Julia": rows("{a} + {b}im").replace("+ -", "- "),
    "Julia's Float32": rows("{a}f0 + {b}f0im").replace("+ -", "- "),
    "LabVIEW": rows("{a} {b:+} i"),
    "j first": rows("{a}+j{b}").replace("+j-", "-j"),
    "old NumPy": rows(" ({a}+{b}j)"),
    "with time and decimal commas": commas(rows("{t};{a}{b:+}j")),
}


@pytest.mark.parametrize("layout", [*TIMED, *UNTIMED])
def test_each_layout_gives_the_same_samples(save, layout):
    capture = read_capture(save("scope.csv", (TIMED | UNTIMED)[layout]))
    assert_array_equal(capture, A)
    assert capture.sample_rate == (2000 if layout in TIMED else None)


@pytest.mark.parametrize("layout", COMPLEX)
def test_complex_samples(save, layout):
    assert_array_equal(read_capture(save("iq.dat", COMPLEX[layout])), A + 1j * B)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Zeit (µs);Größe", "utf-16"),
        ("Zeit (µs);Größe", "cp1252"),
        ("Zeit (µs);Größe", "cp850"),
        ("Zeit (µs);Größe", "mac-roman"),
        ("Время, мкс;Канал", "cp1251"),
        ("时间(微秒);电压", "gbk"),
        ("時間（μs）;電圧", "utf-8-sig"),
        ("時間(μs);電圧", "cp932"),
    ],
)
def test_headers_in_any_language_and_code_page(save, header, encoding):
    capture = read_capture(save("scope.txt", header + "\r\n" + rows("{us};{a}"), encoding))
    assert_array_equal(capture, A)
    assert capture.sample_rate == 2000


@pytest.mark.parametrize(
    "template", ["{t},{a}", ",,,{t},{a},", "{t};{a}", " {t}   {a}", '"{t}"\t"{a}"']
)
def test_a_table_of_many_pages(save, template):
    text = rows(template, 12_000)
    capture = read_capture(save("long.csv", commas(text) if ";" in text else text))
    assert_array_equal(capture, np.tile(A, 120))
    assert capture.sample_rate == 2000


def test_a_first_line_that_may_be_a_damaged_row_is_quoted(save):
    assert "'v0.34'" in read_capture(save("a.csv", "v0.34\n" + rows("{a}"))).notes[1]


def test_labview_channels_keep_their_names_past_empty_ones(save, refusal):
    text = TIMED["LabVIEW in segments"]
    assert_array_equal(read_capture(save("a.lvm", text), channel="neutral"), B)
    assert "unevenly" in refusal(save("a.lvm", text + text.partition("\n")[2]))
    assert "not like the rows" in refusal(save("a.lvm", text.replace("line", "earth", 1)))


def test_channels_go_by_name_or_position(save, refusal):
    path = save("scope.csv", "t,CH2 (V),CH4 (V)\n" + rows("{t},{a},{b}"))
    assert "first of 2 channels (CH2 (V), CH4 (V))" in read_capture(path).notes[-1]
    assert_array_equal(read_capture(path, channel="ch4"), B)
    assert_array_equal(read_capture(path, channel=1), A)
    assert_array_equal(read_capture(path, channel="CH4,CH2"), B + 1j * A)
    assert "CH2 (V) by name or CH4 (V) by position" in refusal(path, channel=2)
    assert "one of CH2 (V), CH4 (V)" in refusal(path, channel=0)


def test_a_fault_in_one_channel_leaves_the_other_usable(save, refusal):
    path = save("scope.csv", with_line(rows("{t},{a},{b}"), 50, f"0.0245,{A[49]},"))
    assert_array_equal(read_capture(path), A)
    assert "line 50 has no value in column 3" in refusal(path, channel=2)


def test_channels_may_differ_in_length(save):
    path = save("scope.csv", rows("{a},{b}", 40) + rows("{a},")[len(rows("{a},", 40)) :])
    assert_array_equal(read_capture(path), A)
    assert_array_equal(read_capture(path, channel=2), B[:40])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I,Q\n12,5\n3,7\n8,1\n", [12 + 5j, 3 + 7j, 8 + 1j]),
        ("12,5\n3,-7\n8,1\n", [12, 3, 8]),
        ("0,5\n1,7\n2,1\n", [5, 7, 1]),
        ("volts\n12,5\n3,7\n8\n", [12.5, 3.7, 8]),
        ("12,5\n3,07\n8,1\n", [12.5, 3.07, 8.1]),
        ("1.200,5;0\n-3,25;1\n987;0\n", [1200.5, -3.25, 987]),
        ('"1,200.5",0\n-3.25,1\n987,0\n', [1200.5, -3.25, 987]),
        ("7\t1,200\n3\t2,500\n9\t1,125\n", [7, 3, 9]),
    ],
)
def test_commas_are_settled_by_evidence(save, text, expected):
    assert_array_equal(read_capture(save("table.csv", text)), expected)


REFUSED = {
    "no block of numbers": "Dear all,\nthe 3 captures follow.\nBest,\nA.\n",
    "two columns or one number": "RTL capture\n127,130\n125,128\n131,126\n",
    "separate thousands": "987\t1\n1,234\t5\n12\t3\n",
    "both between columns and as decimal": commas(rows("{t},{a}")),
    "line 40 ('0.019,#N/A')": with_line(PLAIN, 40, "0.019,#N/A"),
    "line 4 ('0.001,1.2.3')": with_line(PLAIN, 4, "0.001,1.2.3"),
    "line 2 ('N/A,0.5')": with_line(PLAIN, 2, "N/A,0.5"),
    "line 2 (',0.5')": with_line(PLAIN, 2, ",0.5"),
    "line 1 ('#DIV/0!')": with_line(rows("{a}"), 1, "#DIV/0!"),
    "line 3 ('#VALUE!')": with_line(rows("{a}"), 3, "#VALUE!"),
    "line 2 ('0.0,oops')": with_line(PLAIN, 2, "0.0,oops"),
    "line 2 ('oops,0.3456')": with_line(PLAIN, 2, "oops,0.3456"),
    "line 2 ('0.0')": with_line(PLAIN, 2, "0.0"),
    "line 5 ('overload')": with_line(PLAIN, 5, "overload"),
    "line 3 ('x0.001,0.5')": with_line(rows("{t},{a}"), 3, "x0.001,0.5"),
    "line 4 ('lost')": with_line("I,Q\n" + "3,-1\n-2,4\n1,0\n" * 30, 4, "lost"),
    "line 2 ('ERR')": with_line(rows("{a}"), 2, "ERR"),
    "line 1 ('0.34x56')": with_line(rows("{a}"), 1, "0.34x56"),
    "line 90 ('0.1,0.2,0.3')": with_line(rows("{a},{b}"), 90, "0.1,0.2,0.3"),
    "line 102 ('time,volts')": PLAIN + PLAIN,
    "line 40 has nan": with_line(PLAIN, 40, "0.019,NaN"),
    "line 41 has 9.9e+37": with_line(PLAIN, 41, "0.0195,9.9E+37"),
    "line 42 has no value in column 1": with_line(PLAIN, 42, ",0.5"),
    "steps by 0.001 at line 40": with_line(PLAIN, 40, None),
    "steps by 2 at line 40": with_line(rows("{n},{a}"), 40, None),
    "steps by -0.0495 at line 101": rows("{t},{a}") * 2,
    "not forwards": "".join(reversed(rows("{t},{a}").splitlines(True))),
    "off an even grid": "".join(f"{n + n * n / 1000},{a}\n" for n, a in enumerate(A)),
    "a spectrum": "Frequency (kHz),dBm\n" + rows("{n},{a}"),
    "no column of samples": rows("{n},0x{n:X}F"),
    "which way time runs": (",".join(map(str, A)) + "\n") * 70,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_safely_is_refused(save, refusal, cause):
    assert cause in refusal(save("scope.csv", REFUSED[cause]))


def test_a_given_rate_overrides_uneven_times(save):
    capture = read_capture(save("scope.csv", with_line(PLAIN, 40, None)), sample_rate=50)
    assert (len(capture), capture.sample_rate) == (99, 50)


@pytest.mark.parametrize("rate", [44_100, 48_000, 3e6])
@pytest.mark.parametrize(("form", "start"), [(".6f", 0), (".2e", 0), (".4e", -0.01), (".9f", 1e5)])
def test_times_that_are_rounded_in_print_are_still_even(save, rate, form, start):
    text = "".join(f"{start + n / rate:{form}},{A[n % 100]}\n" for n in range(2000))
    assert_allclose(read_capture(save("scope.csv", text)).sample_rate, rate, rtol=1e-2)


LAYOUTS = TIMED | UNTIMED | COMPLEX
PIECES = st.sampled_from([*',;\t\n "|.-+eij#:=(0', "\r", "nan", "1e999", "µ", "٣", "²", "\x85", ""])
EDITS = st.tuples(st.integers(0, 3000), st.integers(0, 40), PIECES | st.text(max_size=3))
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@reusing_files
@given(st.sampled_from(sorted(LAYOUTS)), st.lists(EDITS, max_size=4), st.integers(1, 3000))
def test_a_mutated_table_gives_finite_samples_or_our_error(save, layout, edits, length):
    text = LAYOUTS[layout][:length]
    for at, removed, added in edits:
        at %= len(text) + 1
        text = text[:at] + added + text[at + removed :]
    with suppress(InputError):
        assert np.isfinite(read_capture(save("scope.csv", text))).all()


@reusing_files
@given(st.integers(200, 1800))
def test_a_table_cut_anywhere_gives_only_true_samples(save, length):
    capture = read_capture(save("scope.csv", rows("{t:.4f},{a:.4e}")[:length]))
    assert_array_equal(capture, A[: len(capture)])
