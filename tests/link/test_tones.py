import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxrx import InputError
from jaxrx.link import Placement, TonePlan, coherence

RULES = st.sampled_from(["uniform", "random", "sideband"])


@given(st.integers(2, 300), RULES, RULES, st.data())
def test_any_placements_partition_the_tones(tones, null_rule, pilot_rule, data):
    nulls = data.draw(st.integers(0, tones - 1))
    pilots = data.draw(st.integers(0, tones - 1 - nulls))
    plan = TonePlan.place(tones, Placement(nulls, null_rule), Placement(pilots, pilot_rule))
    assert (len(plan.nulls), len(plan.pilots)) == (nulls, pilots)
    assert sorted([*plan.nulls, *plan.pilots, *plan.data]) == list(range(tones))
    assert plan.data_index[plan.data].tolist() == list(range(len(plan.data)))


def test_uniform_tones_are_an_even_grid():
    assert TonePlan.place(16, pilots=Placement(4)).pilots == (0, 4, 8, 12)
    gaps = np.diff([*TonePlan.place(256, pilots=Placement(15)).pilots, 256])
    assert set(gaps) == {17, 18}


@pytest.mark.parametrize("tones", [15, 16, 63, 64])
def test_sideband_tones_are_the_highest_frequencies(tones):
    frequency = abs(np.fft.fftfreq(tones))
    for count in range(1, 12):
        plan = TonePlan.place(tones, Placement(count, "sideband"))
        assert frequency[list(plan.nulls)].min() >= frequency[plan.data].max()


def test_uniform_pilots_avoid_the_sideband_and_random_nulls_avoid_the_pilots():
    guarded = TonePlan.place(16, Placement(4, "sideband"), Placement(4))
    assert (guarded.nulls, guarded.pilots) == ((6, 7, 8, 9), (0, 3, 10, 13))
    assert TonePlan.place(16, Placement(6, "random"), Placement(4)).pilots == (0, 4, 8, 12)


def test_a_seed_always_means_the_same_tones():
    assert TonePlan.place(10, Placement(3, "random", 0)).nulls == (2, 4, 8)
    assert TonePlan.place(10, Placement(3, "random", 1)).nulls == (2, 6, 9)


def test_pilot_values_follow_the_order_of_the_listed_pilots():
    plan = TonePlan.place(6, [0], [4, 1], [2, -1j])
    assert plan.known_symbols.tolist() == [0, -1j, 0, 0, 2, 0]
    assert plan.energy.tolist() == [0, 1, 1, 1, 4, 1]


def test_coherence_is_the_largest_correlation_of_two_columns():
    bins = [0, 3, 4, 9, 14]
    rows = np.fft.fft(np.eye(16))[bins] / np.sqrt(len(bins))
    assert coherence(bins, 16) == pytest.approx(abs(rows.conj().T @ rows - np.eye(16)).max())
    with pytest.raises(InputError, match="empty"):
        coherence([], 16)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1,), "number of tones is 1"),
        ((10**12,), "limit of 65,536"),
        ((8, [1, 2], [2, 3]), r"overlap at bins \[2\]"),
        ((8, [8]), "nulls: bin 8 is not among the tones 0 to 7"),
        ((8, [], [-5]), "pilots: bin -5 .* or -4 to 3"),
        ((8, [-4, 4]), r"bins \[4\] are listed more than once"),
        ((8, [-1], [7]), r"overlap at bins \[7\]"),
        ((8, [1.5]), "bin 1.5"),
        ((8, [3, 3]), r"bins \[3\] are listed more than once"),
        ((8, [0, 1], Placement(7)), "7 pilots do not fit: only 6"),
        ((8, Placement(4), Placement(4)), "leave some for data"),
        ((8, [], [0, 4], [1]), "2 pilots but 1 pilot values"),
        ((8, [], [0], [0]), "not zero"),
        ((8, [], [0], [np.nan]), "finite"),
    ],
)
def test_a_bad_plan_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        TonePlan.place(*arguments)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((4, "unifrom"), "did you mean 'uniform'"),
        ((-1,), "count is -1"),
        ((4, "random", -1), "seed"),
    ],
)
def test_a_bad_placement_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Placement(*arguments)


def test_negative_bins_count_down_from_the_centre_and_keep_their_pilot_values():
    plan = TonePlan.place(64, [-32, -27, 0], [-21, -7, 7, 21], [1, 2, 3, 4])
    assert plan == TonePlan.place(64, [0, 32, 37], [43, 57, 7, 21], [1, 2, 3, 4])
    assert plan.known_symbols[-21] == 1
