import numpy as np
import pytest
from matplotlib.figure import Figure

import tdsfast as tds


@pytest.fixture
def result():
    return tds.step_response(tds.system(-np.eye(2), Bu=[1, 2], Cy=[1, 1]), [0, 1, 2])


def test_outputs_by_default(result):
    ax = Figure().subplots()
    assert tds.plot.response(result, ax=ax) is ax
    (line,) = ax.lines
    assert line.get_ydata() == pytest.approx(3 - 3 * np.exp(-line.get_xdata()), abs=1e-6)
    assert ax.get_legend() is None


def test_states_with_a_label(result):
    ax = tds.plot.response(result, signals="states", ax=Figure().subplots(), label="PI")
    assert [text.get_text() for text in ax.get_legend().texts] == ["PI, state 0", "PI, state 1"]


def test_bad_input(result):
    with pytest.raises(TypeError, match="Response"):
        tds.plot.response(tds.system(-1.0))
    with pytest.raises(ValueError, match="signals"):
        tds.plot.response(result, signals="inputs")
    with pytest.raises(ValueError, match="no outputs"):
        tds.plot.response(tds.simulate(tds.system(-1.0), [1]), signals="outputs")


def test_a_step_plot_has_a_panel_for_each_input_and_output():
    lag = tds.tf([1], [1, 1], delay=1)
    signals = {"y": {"r": lag, "d": 2 * lag}, "$e": {"r": 3 * lag}}
    sys = tds.connect(signals, inputs=["r", "d"], outputs=["y", "$e"])
    first = tds.plot.step(sys, [0, 1, 2])
    tds.plot.step(-sys, [0, 1, 2], ax=first)
    cells = first.figure.axes
    ends = [[line.get_ydata()[-1] / (1 - np.exp(-1)) for line in ax.lines] for ax in cells]
    assert ends == pytest.approx(np.outer([1, 2, 3, 0], [1, -1]), abs=1e-5)
    assert [ax.get_title() for ax in cells] == ["from r", "from d", "", ""]
    assert [ax.get_ylabel() for ax in cells] == ["to y", "", r"to \$e", ""]
    assert len(tds.plot.step(sys, [0, 1], ax=Figure().subplots()).lines) == 4


def test_the_steps_of_a_sampled_system():
    sys = tds.append(tds.tf([1], [1, 0]), 2) * tds.sampled(np.eye(2), 1, delay=0.25)
    cells = tds.plot.step(sys, [0, 1, 2]).figure.axes
    assert [ax.lines[0].get_ydata()[-1] for ax in cells] == pytest.approx([1.75, 0, 0, 2])
    assert tds.plot.step(tds.feedback(sys[0, 0])).lines[0].get_ydata()[-1] == pytest.approx(1, 0.02)
