import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.special import lambertw

import tdsfast as tds
from tdsfast import command
from tdsfast.stability import verdict
from tdsfast.stability.abscissa.finite import Rightmost

ROOT = Path(__file__).parents[1]


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    def check(fields, *options):
        Path("model.json").write_text(json.dumps(fields))
        return command.main(["check", "model.json", *options]), *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return check


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize(("gain", "code"), [(1, 0), (2, 1)])
def test_json_has_the_verdict_and_the_roots(check, gain, code):
    status, out, err = check({"A": -gain, "hA": 1}, "--json", "--plot", "roots.png")
    found, expected = strict(out), lambertw(-gain, range(-5, 5))
    assert (status, found["stable"], found["unstable_roots"]) == (code, not code, 2 * code)
    assert found["abscissa"] == pytest.approx(expected.real.max()) and found["confirmed"]
    roots = sorted((complex(*pair) for pair in found["roots"]), key=np.imag)
    np.testing.assert_allclose(roots, expected)
    assert err == "Wrote roots.png\n" and Path("roots.png").read_bytes().startswith(b"\x89PNG")


def test_text_writes_no_picture_unasked(check):
    status, out, err = check({"A": -1, "hA": 1})
    assert (status, err) == (0, "") and "strongly stable" in out and "-0.31813151" in out
    assert [path.name for path in Path().iterdir()] == ["model.json"]


@pytest.mark.parametrize(
    ("fields", "code", "abscissa"),
    [({"A": 0}, 1, 0), ({"A": 1, "E": 0}, 0, None), ({"A": -1, "H": 2, "hH": 1}, 1, np.log(2))],
)
def test_json_stays_plain_in_corner_cases(check, fields, code, abscissa):
    status, out, _ = check(fields, "--json")
    assert (status, strict(out)["abscissa"]) == (code, pytest.approx(abscissa, abs=0.01))


def test_a_neutral_system_lists_the_start_of_its_chain(check):
    status, out, err = check({"A": -1, "H": 0.5, "hH": 1, "Bu": 1}, "--json")
    assert (status, err) == (0, "") and strict(out)["difference_abscissa"] == pytest.approx(
        -np.log(2)
    )
    found = strict(
        check({"A": [0.25, -1 / 3], "hA": [0, 1], "H": [-0.75, 0.5], "hH": [1, 2]}, "--json")[1]
    )
    s = np.array(found["roots"]) @ [1, 1j]
    residuals = s * (1 - 0.75 * np.exp(-s) + 0.5 * np.exp(-2 * s)) - 0.25 + np.exp(-s) / 3
    assert len(s) >= 10 and abs(residuals).max() < 1e-10 and not found["warnings"]


def test_a_doubtful_verdict_does_not_pass(check, monkeypatch):
    monkeypatch.setattr(verdict, "deciding_root", lambda _: Rightmost(-1 + 0j, np.inf, "no count"))
    status, out, err = check({"A": -1}, "--json")
    assert status == 3 and not strict(out)["confirmed"] and "no count" in err
    assert "no count" in strict(out)["warnings"][0]


def test_the_system_that_was_read_is_shown(check):
    fields, shown = {"A": [-1, -2], "hA": [0, 1], "B1": 1}, "x: 1, u: 1, hA=[0, 1], hBu=[0]"
    assert shown in check(fields)[1] and shown in strict(check(fields, "--json")[1])["system"]


def test_a_delay_that_would_be_lost_gives_no_verdict(check):
    status, out, err = check(fields := {"plant": {"A": -1}, "hA": 2})
    assert (status, out) == (2, "") and "'hA'" in err
    assert check(fields, "--ignore", "hA")[0] == 0


def test_no_error_reads_as_a_verdict(check, monkeypatch, capsys):
    status, out, err = check({"A": [[1, 2]]})
    assert (status, out) == (2, "") and err.startswith("tdsfast: error: model.json: A must")
    assert check({"A": -1}, "--plot", "absent/roots.png")[0] == 2
    tds.save("gain.npz", tds.controller(D=1))
    assert command.main(["check", "gain.npz"]) == command.main(["check", "absent.mat"]) == 2
    assert "holds a Controller" in capsys.readouterr().err
    monkeypatch.setattr(command, "is_stable", lambda _: 1 / 0)
    assert check({"A": -1})[0] == 2


def test_compile_calls_precompile(monkeypatch):
    calls = []
    monkeypatch.setattr(command, "precompile", lambda **options: calls.append(options))
    assert command.main(["compile", "--jobs", "3"]) == 0 and calls == [{"n_jobs": 3}]


@pytest.mark.parametrize(("arguments", "code"), [(["--help"], 0), (["check", "-h"], 0), ([], 2)])
def test_usage(arguments, code, capsys):
    with pytest.raises(SystemExit) as stop:
        command.main(arguments)
    assert stop.value.code == code and "usage: tdsfast" in "".join(capsys.readouterr())


def test_the_version_is_that_of_the_project(capsys):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    with pytest.raises(SystemExit):
        command.main(["--version"])
    assert capsys.readouterr().out == f"tdsfast {project['version']}\n"
    assert tds.__version__ == project["version"]


def test_python_m_passes_the_exit_code_on(tmp_path):
    tds.save(path := tmp_path / "loop.npz", tds.system(-2, 1))
    done = subprocess.run(
        [sys.executable, "-m", "tdsfast", "check", path], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 1 and "not stable" in done.stdout
