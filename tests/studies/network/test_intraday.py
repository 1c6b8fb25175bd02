import numpy as np
import pandas as pd
import pytest
from intraday import HALF_HOURS, session
from pages import Page
from panels import A_INTO_B, ROWS, panel

import eccc_jax as ej
from eccc_jax.exceptions import recording
from eccc_jax.storage import archive
from eccc_jax.studies.network.result import restore_network

PLAIN = panel(A_INTO_B).set_axis(session(93)[:ROWS])
TRUE = np.resize(HALF_HOURS, ROWS)
Y = PLAIN.mul(TRUE, axis=0)


@pytest.fixture(scope="module")
def net():
    with pytest.warns(ej.DataWarning, match="time of day.*has taken that pattern out") as caught:
        net = ej.network(Y, seed=0)
    assert len(caught) == 1
    return net


def test_the_links_are_those_of_the_same_returns_without_the_pattern(net):
    plain = ej.network(PLAIN, seed=0)
    assert plain.time_of_day is None and "time of day" not in plain.verdict
    assert net.probabilities.loc["b", "a"] > 0.99 and net.links()["probability"].iloc[1] < 0.5
    np.testing.assert_allclose(net.probabilities, plain.probabilities, atol=0.2)
    assert np.log(net.time_of_day.div(TRUE, axis=0)).std().max() < 0.15


def test_the_pattern_is_saved_and_told(net, tmp_path):
    net.save(tmp_path / "net.nc")
    loaded = ej.load(tmp_path / "net.nc")
    pd.testing.assert_frame_equal(loaded.time_of_day, net.time_of_day)
    assert repr(loaded) == repr(net) and "taken that pattern out" in loaded.verdict
    assert loaded.view.output().facts["time_of_day"] == ["a", "b", "c"]
    text = Page(loaded, tmp_path).text
    assert "first divided by their pattern" in text and "Divide each return" not in text
    with pytest.warns(ej.DataWarning, match="no pattern by time of day"):
        loaded.to_model()


def test_a_file_of_an_earlier_format_has_its_pattern_left_in(net, tmp_path):
    net.save(tmp_path / "net.nc")
    contents = archive.read(tmp_path / "net.nc")
    del contents["network"]["time_of_day"]
    old = restore_network(contents)
    assert old.time_of_day is None and "time of day" not in old.verdict
    with recording() as notes:
        old.view.repeat_warnings()
    assert ["Divide each return" in text for _, text in notes] == [True]


@pytest.mark.long
def test_the_holdout_credits_no_link_with_the_pattern(net):
    gains, plain = (x.holdout().table["gain"] for x in (net, ej.network(PLAIN, seed=0)))
    assert gains["b"] > 3
    np.testing.assert_allclose(gains, plain, atol=4)
