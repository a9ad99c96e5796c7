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


@pytest.mark.parametrize("text", ['{"A": [[1, 2]]}', '{"A": 1, "delay": 2}', "[1]", "A = 1"])
def test_bad_file(run, capsys, text):
    Path("bad.json").write_text(text)
    with pytest.raises(SystemExit):
        run("bad.json")
    assert "bad.json: " in capsys.readouterr().err
