import jax
import numpy as np
import pytest

import jaxrx

TONES = {"tones": 8, "cyclic_prefix": 2, "nulls": [4], "pilots": [0, 3], "pilot_values": [1, 1j]}
SILENT = jaxrx.GaussianMixture([1e-12], [1])


def spectrum(link, samples):
    return np.fft.fft(link.remove_prefix(samples), norm="ortho")


def test_training_comes_first_and_pilots_move_and_change_sign():
    training = [[1, -1, 2, 1j, 0, 1, 0, 1]]
    link = jaxrx.Link(
        **TONES, training=training, data_symbols=3, pilot_shift=1, pilot_signs=[1, -1]
    )
    tones = spectrum(link, link.transmit(np.zeros(link.bits_per_frame)))
    d = (1 + 1j) / 2**0.5
    expected = [
        training[0],
        [1, d, d, 1j, 0, d, d, d],
        [d, -1, d, d, 0, -1j, d, d],
        [d, d, 1, d, 0, d, 1j, d],
    ]
    np.testing.assert_allclose(tones, expected, atol=1e-6)
    assert (link.symbols_per_frame, link.bits_per_frame) == (4, 30)


@pytest.mark.parametrize("options", [{}, {"training": 2}, {"training": 1, "pilot_shift": -2}])
def test_select_undoes_spread(options):
    grid = jaxrx.Link(**TONES, data_symbols=3, **options).grid
    jaxrx.check_grid(grid)
    values = np.arange(2 * 3 * 5).reshape(2, 3, 5)
    np.testing.assert_array_equal(grid.select(grid.spread(values)), values)
    np.testing.assert_array_equal(
        np.broadcast_to(grid.select(np.arange(8)), (3, 5)), np.broadcast_to(grid.data, (3, 5))
    )


def test_one_draw_serves_a_whole_frame():
    link = jaxrx.Link(**TONES, data_symbols=3, power_delay_profile=[1, 1], fading="frame")
    frame, other = (link.simulate(jax.random.key(seed), SILENT) for seed in range(2))
    assert (frame.taps == frame.taps[0]).all() and (frame.taps != other.taps).all()
    expected = spectrum(link, link.transmit(frame.bits)) * np.fft.fft(frame.taps, 8)
    np.testing.assert_allclose(spectrum(link, frame.samples), expected, atol=1e-4)


def test_given_taps_set_the_signal_power_and_stay_hidden_unless_known():
    link = jaxrx.Link(**TONES, taps=[1, 1], data_symbols=2)
    received = spectrum(link, link.simulate(jax.random.key(0), SILENT).samples)
    assert link.signal_power == pytest.approx(np.mean(abs(received) ** 2), rel=1e-4)
    assert link.channel.prior().mean is None and link.power_delay_profile == (1, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"training": [[1] * 7]}, "8 values each"),
        ({"training": [[1] * 8]}, r"null tones, but use bins \[4\]"),
        ({"training": -1}, "training symbols"),
        ({"pilot_signs": [1, 0]}, "1 and -1"),
        ({"data_symbols": 0}, "number of OFDM symbols"),
        ({"fading": "frame"}, "needs a profile"),
        ({"fading": "slow", "power_delay_profile": [1]}, "unknown fading"),
        ({"taps_known": True}, "needs taps"),
        ({"taps": [1, 0, 0, 1]}, "cyclic_prefix to 3"),
        ({"taps": [0]}, "not all zero"),
        ({"taps": [1], "fading": "frame"}, "no effect"),
        ({"power_delay_profile": [1], "pilots": [], "pilot_values": None, "training": 1}, "pilots"),
    ],
)
def test_bad_grids_and_channels_are_refused(options, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        jaxrx.Link(**TONES | options)


@pytest.mark.parametrize("seed", range(12))
def test_any_pattern_keeps_the_contract_and_is_sent_as_given(seed):
    random = np.random.default_rng(seed)
    is_data = np.tile(random.random((3 if seed % 2 else 1, 6)) < 0.6, (1 if seed % 2 else 3, 1))
    is_data[:, 0], is_data[seed % 3] = True, is_data[seed % 3] * (seed % 4 < 2)
    known = random.choice([0, 1, 2j], (3, 6))
    grid = jaxrx.Grid.from_arrays(known, is_data)
    jaxrx.check_grid(grid)
    link = jaxrx.Link.from_parts(grid, "bpsk")
    bits = random.integers(0, 2, is_data.sum())
    known[is_data] = 1 - 2 * bits
    np.testing.assert_array_equal(jax.jit(lambda: link.map_to_tones(link.encode(bits)))(), known)
    for values in (np.arange(6), np.arange(6)[None], np.arange(3)[:, None]):
        selected = np.broadcast_to(grid.select(values), grid.data_shape)
        np.testing.assert_array_equal(selected.ravel(), np.broadcast_to(values, (3, 6))[is_data])


def test_grids_of_one_pattern_share_their_programs():
    one, other, third = (jaxrx.Grid.from_arrays([x, 0, 0], [0, 1, 0]) for x in (1, -1j, 0))
    assert jax.tree.structure(one) == jax.tree.structure(other) != jax.tree.structure(third)
    assert not jaxrx.Link(grid=one).sends_like(jaxrx.Link(grid=other))


GRID = jaxrx.Grid.from_arrays([1, 0, 0, 0], [0, 1, 1, 1])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: jaxrx.Grid.from_arrays([1, 0], [0, 1, 1]), r"shape \(2,\) and is_data \(3,\)"),
        (lambda: jaxrx.Grid.from_arrays([1, 0], [0, 0]), "false everywhere"),
        (lambda: jaxrx.Grid.from_arrays([1, 0, 0], [0, 1, 2]), "not a list of bins"),
        (lambda: jaxrx.Grid.from_arrays([np.inf, 0], [0, 1]), "finite"),
        (lambda: jaxrx.Link(grid=GRID, pilots=[0]), "already decides pilots"),
        (lambda: jaxrx.Link(grid=np.ones(4)), "must be a jaxrx.Grid"),
        (lambda: jaxrx.Link(grid=GRID, modulation=[1, -1]), "from_points"),
        (lambda: jaxrx.Link(grid=GRID, code=jaxrx.LDPCCode.construct(96, 0.5)), "does not fit"),
        (lambda: jaxrx.Link(), "number of tones"),
    ],
)
def test_parts_that_do_not_fit_are_refused(build, cause):
    with pytest.raises(jaxrx.InputError, match=cause):
        build()
