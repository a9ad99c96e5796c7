"""What could be part of the system is read or named, in every format."""

import json
import re

import numpy as np
import pytest
import scipy.io

import tdsfast as tds

from .test_user_files import A0, A1, WRITERS, cell

B, C = np.array([[0.0], [1]]), np.array([[1.0, 0]])
LISTED = {"A": [A0, A1], "hA": [0, 1.5]}
PLANT = LISTED | {"Bu": B, "Cy": C}


def with_cells(value):
    if isinstance(value, dict):
        return {name: with_cells(part) for name, part in value.items()}
    return cell(*value) if isinstance(value, list) and np.ndim(value[0]) else value


@pytest.fixture(params=[*WRITERS, "json"])
def load(request, tmp_path):
    def load(variables, **options):
        if request.param == "json":
            path.write_text(json.dumps(variables, default=np.ndarray.tolist))
        else:
            WRITERS[request.param](path, with_cells(variables))
        return tds.load(path, **options)

    path = tmp_path / "model"
    return load


@pytest.mark.parametrize(
    ("variables", "places"),
    [
        ({"plant": {"A": -1}, "hA": 2}, ["hA"]),
        ({"plant": {"A": -1}, "settings": {"tau": 2}}, ["settings.tau"]),
        ({"plant": {"A": -1, "hA": 1}, "hA": 2}, ["hA"]),
        ({"plant": LISTED, "H": A1, "hH": 1.5}, ["H", "hH"]),
        ({"plant": LISTED, "E": 2 * np.eye(2)}, ["E"]),
        ({"plant": LISTED, "A": A0 + A1}, ["A"]),
        ({"plant": PLANT, "hBu": 1.5}, ["hBu"]),
        (LISTED | {"neutral": {"H": A1, "hH": 1}}, ["neutral.H", "neutral.hH"]),
        ({"A": A0, "B": A1, "hA": 1.5}, ["B"]),
        ({"A": A0, "hA": 1.5, "feedback": {"M": A1}}, ["feedback.M"]),
        ({"A": -1, "b": -1, "hA": 1.5}, ["b"]),
        ({"A": A0, "Ad": A0, "hA": 0}, ["Ad"]),
        ({"A": A0, "hA": 0, "tau": 2}, ["tau"]),
        ({"A": -1, "B": 1, "hA": 1.5, "Cy": 1}, ["B"]),
        ({"A": A0, "hA": 1.5, "Bu": B, "hbu": 1.5}, ["hbu"]),
        (LISTED | {"H1": A1}, ["H1"]),
        (PLANT | {"hB": 1.5}, ["hB"]),
        (PLANT | {"h_bu": 2}, ["h_bu"]),
        (PLANT | {"InputDelay": 1.5}, ["InputDelay"]),
        (PLANT | {"output_delay": 0.2}, ["output_delay"]),
        (PLANT | {"tau_u": 0.2}, ["tau_u"]),
        (PLANT | {"dead_time": 0.2}, ["dead_time"]),
        (PLANT | {"hBu": 1, "InputDelay": 2}, ["InputDelay"]),
        (PLANT | {"Bd": 2 * B}, ["Bd"]),
        (PLANT | {"D": 3}, ["D"]),
        (LISTED | {"BU": B}, ["BU"]),
        (PLANT | {"Duy": 3}, ["Duy"]),
        (PLANT | {"hBu1": 3}, ["hBu1"]),
        (PLANT | {"hCu": 3}, ["hCu"]),
        (PLANT | {"Bu2": 2 * B}, ["Bu2"]),
    ],
)
def test_it_is_named_and_can_be_ignored(load, variables, places):
    with pytest.raises(ValueError, match="would not be read") as refusal:
        load(variables)
    assert all(re.search(f"names .*'{place}'.*, which", str(refusal.value)) for place in places)
    assert isinstance(load(variables, ignore=places), tds.System)


@pytest.mark.parametrize(
    "variables",
    [
        PLANT | {"A0": A0, "A1": A1, "B": B, "C": C, "D": 0, "tau": 1.5, "InputDelay": 0},
        PLANT | {"x0": 3 * B, "h": 0.01, "K": 2 * C, "Q": np.eye(2), "delay_margin": 2.3},
        PLANT | {"delay": 1.5, "taus": np.arange(9.0), "hAx": 1.0, "e": np.ones((2, 2))},
        LISTED | {"B": B, "hB": 0.2, "C": C, "hC": 0.1, "D": 1, "hD": 0.3},
        PLANT | {"pipe": {"A": 0.01, "L": 2}, "fit": {"A": np.arange(3.0)}},
        PLANT | {"hBu": 0.3, "input_delay": 0.3},
        {"A": A0, "hA": 0, "Bu": B, "hBu": 0.3, "B": B, "tau": 0.3, "Q": np.eye(2)},
        {"A": -1, "hA": 1, "a": -1, "tau": 1, "dt": 0.01, "t": np.arange(9.0)},
    ],
)
def test_an_ordinary_workspace_loads(tmp_path, variables):
    own = {name: variables[name] for name in ("A", "hA", "Bu", "hBu", "Cy") if name in variables}
    for workspace in variables, variables | {"sys": own}:
        WRITERS["v7"](tmp_path / "model.mat", with_cells(workspace))
        assert repr(tds.load(tmp_path / "model.mat")) == repr(tds.system(**own))


def test_what_may_be_a_term_or_another_system_is_not_skipped(load):
    with pytest.raises(ValueError, match="'hB'"):
        load({"A": A0, "hA": 0, "B": A1, "hB": 1.5})
    with pytest.raises(ValueError, match=r"'other\.A'"):
        load(LISTED | {"other": {"A": A0 + A1, "tau": 2}})


@pytest.mark.parametrize(("D", "delays"), [(0, [1.0, 2.0]), ([[1, 2], [3, 4]], 1.5)])
def test_a_state_space_model_is_shown_the_lines_that_read_it(tmp_path, D, delays):
    model = {"A": A0, "B": A1 + 1, "C": A0.T, "D": D, "InputDelay": delays, "OutputDelay": [0, 3]}
    scipy.io.savemat(path := tmp_path / "model.mat", model)
    with pytest.raises(ValueError, match="read it as in") as refusal:
        tds.load(path)
    names = {"path": path, "tdsfast": tds, "scipy": scipy, "numpy": np}
    for line in str(refusal.value).splitlines()[1:]:
        exec(line.strip(), names)
    expected = A0.T @ np.linalg.solve(1j * np.eye(2) - A0, A1 + 1) + D
    expected *= np.exp(-1j * np.add(delays, [[0], [3]]))
    assert np.squeeze(tds.transfer(names["sys"], 1j)) == pytest.approx(expected)


def test_the_two_sets_of_names_may_be_mixed(load):
    assert load(PLANT | {"hB1": 2}).hBu.tolist() == [2]


def test_a_system_without_delays_is_a_rival_too(load):
    variables = {"fast": {"A": -1}, "slow": {"A": -1, "hA": 2}}
    with pytest.raises(ValueError, match="Choose one"):
        load(variables)
    assert load(variables, variable="fast").hA.tolist() == [0]


def test_terms_in_an_array_of_structs_get_their_remedy(tmp_path):
    (path := tmp_path / "terms.json").write_text('[{"A": -1, "hA": 0}, {"A": -2, "hA": 1}]')
    with pytest.raises(ValueError, match="terms of one system, list them in one A"):
        tds.load(path)


def test_a_chosen_struct_is_checked_inside_only(load):
    assert load({"plant": {"A": -1}, "hA": 2}, variable="plant").hA.tolist() == [0]
    with pytest.raises(ValueError, match=r"'plant\.tau'"):
        load({"plant": {"A": -1, "tau": 2}}, variable="plant")


def test_a_name_that_would_be_read_can_be_ignored(load):
    assert load({"A": -1, "hA": 1, "E": 2e11}, ignore="E").E.item() == 1
    with pytest.raises(TypeError, match="ignore must"):
        load(LISTED, ignore=3)
