"""Complex alphabets, against the symbols that were sent and against sums over all patterns."""

import itertools

import dask.array as da
import numpy as np
import pytest
import zarr
from scipy.special import logsumexp

import mabs_dask as mabs
from mabs_dask.model.constellation import NAMED, constellation
from workflows.scenarios import pools_and_radio as radio

QPSK = radio.qam(4)
ODD = np.array([0, 1, 0.3 + 1.1j, -0.8 + 0.5j, -0.2 - 0.9j])


def burst(n=300, antennas=4, m=2, letters=QPSK, snr=22, seed=0):
    return radio.burst(np.random.default_rng(seed), n, antennas, m, np.asarray(letters), snr)


def fit(y, alphabet="qpsk", **settings):
    return mabs.fit(y, alphabet=alphabet, **{"constraint": "none"} | settings)


@pytest.mark.parametrize(
    ("letters", "turns", "levels"),
    [
        (NAMED["qpsk"], 4, 2),
        (NAMED["8psk"], 8, 4),
        (NAMED["8psk"].round(3), 8, 8),
        (NAMED["64qam"], 4, 8),
        ([1, 1j, -1, -1j], 4, 2),
        ([1 + 0j, -1], 2, 2),
        (radio.psk(3), 3, 5),
        (ODD, 1, 9),
    ],
)
def test_an_alphabet_has_its_turns_and_lies_on_its_grid(letters, turns, levels):
    shape = constellation(tuple(np.asarray(letters, complex)))
    k = len(shape.levels)
    assert len(shape.turns) == turns
    assert k <= levels
    on_grid = shape.levels[shape.places % k] + 1j * shape.levels[shape.places // k]
    np.testing.assert_allclose(on_grid / shape.tilt, letters, atol=1e-5)


@pytest.mark.parametrize("name", ["qpsk-4x4", "8psk-3x8", "16qam-4x8", "16qam-16x64"])
def test_it_beats_a_linear_receiver_that_knows_the_channel(name):
    case = radio.make(name, 0)
    result = fit(case.y, name.split("-")[0])
    assert result.sizes["components"] == len(case.channel)
    assert radio.score_burst(case, result["sources"].values) < radio.zero_forcing(case) / 2


@pytest.mark.parametrize(
    ("letters", "m", "antennas"),
    [(ODD, 3, 6), ([1 + 0j, -1], 3, 4), (radio.psk(8), 6, 10), (radio.qam(64), 2, 6), (QPSK, 1, 1)],
)
def test_any_letters_are_decoded_and_matched(letters, m, antennas):
    case = burst(800, antennas, m, letters, snr=34)
    result = fit(case.y, letters)
    match = mabs.match(case.channel, result["weights"], alphabet=letters)
    np.testing.assert_allclose(result["sources"].values[:, match.order] / match.signs, case.symbols)
    assert match.rmse < 2 * result["weight_error"].values.mean()


def test_the_fit_is_a_maximum_of_the_sum_over_all_patterns():
    case = burst(400, 3, 2, radio.psk(8), snr=13, seed=2)
    with pytest.warns(mabs.FitWarning, match="expected to be wrong"):
        result = fit(case.y, "8psk", n_components=2)
    table = np.array(list(itertools.product(radio.psk(8), repeat=2)))
    gaps = np.abs(case.y[:, None] - table @ result["weights"].values) ** 2
    scores = -(gaps / result["sigma"].values ** 2).sum(2)
    q = np.exp(scores - logsumexp(scores, 1, keepdims=True))
    assert q.max(1).mean() < 0.99
    np.testing.assert_allclose(result["confidence"], q.max(1), atol=0.03)
    right = np.einsum("if,ifa->ia", q, np.isclose(table, result["sources"].values[:, None]))
    assert (result["entry_confidence"] <= right + 0.03).all()
    assert result["entry_confidence"].mean() > (right.mean() + q.max(1).mean()) / 2 - 0.02
    best = np.linalg.solve(table.conj().T * q.sum(0) @ table, (q @ table).conj().T @ case.y)
    assert (np.abs(best - result["weights"]) < 0.2 * result["weight_error"]).all()
    np.testing.assert_allclose(result["sigma"] ** 2, np.einsum("if,ifj->j", q, gaps) / 400, 0.05)


@pytest.mark.parametrize("scale", [1e-7, 1e6])
def test_units_gaps_and_clicks_do_not_matter(scale):
    case, rng = burst(antennas=6), np.random.default_rng(1)
    y = np.where(rng.random(case.y.shape) < 0.05, np.nan, case.y)
    y[[7, 90]] = 30 * rng.normal(size=(2, 12)).view(complex)
    result = fit(y * scale)
    assert np.flatnonzero(result["outlier"]).tolist() == [7, 90]
    assert mabs.match(case.channel, result["weights"] / scale, alphabet="qpsk").rmse < 0.02


@pytest.mark.parametrize("gains", [np.geomspace(0.03, 30, 6), [1] * 5 + [0], [1] * 5 + [np.nan]])
def test_antennas_may_be_uneven_or_dead(gains):
    case = burst(antennas=6)
    result = fit(case.y * gains)
    assert result.sizes["components"] == 2
    assert radio.score_burst(case, result["sources"].values) == 0


def test_noiseless_data_is_decoded():
    case = burst(snr=300)
    assert radio.score_burst(case, fit(case.y)["sources"].values) == 0


def test_pilots_settle_order_and_turn_and_predict_keeps_them(tmp_path):
    case = burst(600, 6, 3)
    known = np.full((300, 3), np.nan, complex)
    known[10:16] = case.symbols[10:16]
    known[11, 0] = np.nan
    fit(case.y[:300], known=known, output=tmp_path / "out.zarr")
    assert np.array_equal(mabs.open_result(tmp_path / "out.zarr")["sources"], case.symbols[:300])
    later = mabs.predict(tmp_path / "out.zarr", da.from_array(case.y[300:], 100))
    assert np.array_equal(later, case.symbols[300:])
    with pytest.warns(mabs.FitWarning, match="channel has changed"):
        mabs.predict(tmp_path / "out.zarr", case.y * np.exp(0.5j))
    with pytest.warns(mabs.FitWarning, match="Give more pilots"):
        fit(case.y, known=case.symbols[:1])
    with pytest.warns(mabs.FitWarning, match="decoded as other letters"):
        fit(case.y, known=case.symbols[1:40])


@pytest.mark.parametrize("start", ["alike", "silence", "one stream"])
def test_a_stored_recording_is_judged_on_all_its_rows(tmp_path, start):
    case = burst(30_000)
    y = case.y.astype(np.complex64)
    if start != "alike":
        y[:300] = 0 if start == "silence" else y[:300] - case.symbols[:300, 1:] @ case.channel[1:]
    zarr.create_array(tmp_path / "y.zarr", data=y, chunks=(7000, 4))
    np.save(tmp_path / "y.npy", y)
    path = tmp_path / ("y.npy" if start == "silence" else "y.zarr")
    result = fit(path, sample_rows=300, output=tmp_path / "out.zarr")
    match = mabs.match(case.channel, result["weights"], alphabet="qpsk")
    assert match.rmse < 0.002
    sources = result["sources"].values[300:, match.order] / match.signs
    np.testing.assert_allclose(sources, case.symbols[300:])
    assert result.attrs["passes"] == (2 if start == "one stream" else 1)


@pytest.mark.parametrize(
    ("case", "settings", "words"),
    [
        (burst(letters=radio.qam(16), m=1), {}, "one direction"),
        (burst(m=3, antennas=8), {"n_components": 2}, "missing stream"),
        (burst(letters=radio.psk(64), m=1), {"n_components": 1}, "Check the alphabet"),
    ],
)
def test_a_wrong_model_is_warned_of(case, settings, words):
    with pytest.warns(mabs.FitWarning) as caught:
        fit(case.y, **settings)
    assert any(words in str(x.message) for x in caught)


Y = burst().y


@pytest.mark.parametrize(
    ("y", "settings", "words"),
    [
        (Y, {"constraint": "subsimplex"}, "constraint none"),
        (Y, {"structure": "tree"}, "structure free"),
        (Y, {"method": "lloyd"}, "method em"),
        (Y, {"bias": True}, "bias"),
        (Y, {"bootstrap": 9}, "bootstrap"),
        (Y, {"window": 100}, "windows"),
        (Y, {"depth": np.ones(Y.shape)}, "takes no depth"),
        (Y, {"alphabet": [-1, 1]}, "only a fit with a complex alphabet"),
        (Y, {"alphabet": "1j,1j"}, "distinct"),
        (Y, {"known": np.full((3, 2), 2j)}, "no letter"),
        (Y, {"known": np.full((3, 2), np.nan)}, "no pilot"),
        (Y, {"known": np.full((3, 4), QPSK[0])}, "pilots of 4 streams"),
        (Y.real, {}, "needs complex data"),
        (Y * 0, {}, "no signal"),
        (np.vstack([Y, [0, 0, np.inf, 0]]), {}, "row 301, column 3 is infinite"),
    ],
)
def test_what_makes_no_sense_is_refused(y, settings, words):
    with pytest.raises(mabs.InputError, match=words):
        fit(y, **settings)
