import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

SCRIPT = str(Path(__file__).parents[1] / "scripts" / "stability_verdict.py")
NEUTRAL = {"A": [[[0.25]], [[-1 / 3]]], "hA": [0, 1], "H": [[[-0.75]], [[0.5]]], "hH": [1, 2]}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", [SCRIPT, *arguments])
        runpy.run_path(SCRIPT, run_name="__main__")
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    return run


def test_default_example(run):
    printed = run()
    assert "not stable" in printed and "0.61764247" in printed and ">= 0: 3" in printed
    assert Path("roots.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["model.json", "wide.json", "model.npz", "model.mat"])
def test_files(run, name):
    Path("model.json").write_text(json.dumps(NEUTRAL))
    Path("wide.json").write_text(json.dumps(NEUTRAL), encoding="utf-16")
    np.savez("model.npz", **NEUTRAL)
    cells = {key: np.array(NEUTRAL[key], object)[:, 0, 0] for key in "AH"}
    scipy.io.savemat("model.mat", NEUTRAL | cells)
    assert "C_D = 0.16160046" in run(name)


@pytest.mark.parametrize(
    "text", ['{"A": [[1, 2]]}', '{"A": 1, "delay": 2}', "[1]", "A = 1", '{"A": 1, "A": -1}']
)
def test_bad_file(run, capsys, text):
    Path("bad.json").write_text(text)
    with pytest.raises(SystemExit):
        run("bad.json")
    assert "bad.json: " in capsys.readouterr().err


def test_a_comment_in_json_is_named(run, capsys):
    Path("bad.json").write_text('// mine\n{"A": -1}')
    with pytest.raises(SystemExit):
        run("bad.json")
    assert "not plain JSON" in capsys.readouterr().err


def stacked_last(fields):
    return {k: np.moveaxis(v, 0, 2) if np.ndim(v) == 3 else v for k, v in fields.items()}


OSCILLATOR = {"A": np.array([[[0, 1], [-2, -1]], [[0, 0], [-0.5, 0]]]), "hA": [0, 1]}


@pytest.mark.parametrize("axis", ["first", "last"])
def test_ambiguous_axes_are_not_guessed(run, capsys, axis):
    scipy.io.savemat("model.mat", stacked_last(OSCILLATOR) if axis == "last" else OSCILLATOR)
    with pytest.raises(SystemExit):
        run("model.mat")
    assert "axes of A are ambiguous" in capsys.readouterr().err
    assert "abscissa: -0.268" in run("model.mat", "--stacked", axis)


def test_an_ill_posed_system_is_not_read_along_the_other_axis(run, capsys):
    A = np.array([[[-1, 1], [1, 0]], [[0, 0], [1, 1]]])
    scipy.io.savemat("model.mat", stacked_last({"A": A, "hA": [0, 1], "E": np.diag([1, 0])}))
    with pytest.raises(SystemExit):
        run("model.mat")
    assert "ambiguous" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["cut.npz", "cut.mat"])
@pytest.mark.parametrize("length", [0, 150])
def test_damaged_binary_file(run, capsys, name, length):
    np.savez("cut.npz", **NEUTRAL)
    scipy.io.savemat("cut.mat", NEUTRAL, do_compression=True)
    Path(name).write_bytes(Path(name).read_bytes()[:length])
    with pytest.raises(SystemExit):
        run(name)
    assert f"{name}: " in capsys.readouterr().err
