"""What makes the Bode and Nyquist plots of a loop readable: their range, guides and margins."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kernels.arrays import Complexes, Floats, Ints
from ..loops.margins import Margins, margins
from ..model.forms import as_block
from ..model.records import System
from ..response.channel import channel_name
from ..response.curve import CLOSEST, total_delay, trace
from ..response.frequency import transfer
from .axes import flag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": ":", "zorder": 1}
_MARK: dict[str, Any] = {"color": "tab:red", "linewidth": 1.5}
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}  # of a text
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 181))
_MOST_TURNS = 12  # of lag that are shown to reach a crossover
_AT_ONE = 1e-4  # a gain that is nearer to 1 is on neither side of it
_BENT = 0.1  # the slope of a gain is so far off its asymptote at a third of a corner frequency
_FARTHEST_ZERO = 1e4  # times the poles and delays: one beyond may come from rounding
_FLAT = 1e-6  # of a decibel: a smaller change of gain is rounding, which must not fill the view
_FAR_OUT = 1e3  # a gain that no view near -1 should hold
_NOTCH = 0.005  # relative: so near a root on the axis, the gain is some 40 dB from that around it
_READABLE = 5.0  # the farthest crossing that a view of the margins holds
_ARC_PLACE = 0.95  # of the view's half-width


def checked_margins(sys: System, channel: str | None, wanted: Any) -> Margins | None:
    flag(wanted, "margins")
    block = as_block(sys, channel_name(sys, channel))
    if wanted and block.Dyu.shape[1:] != (1, 1):
        raise ValueError("margins needs a loop with one input and one output: see tdsfast.margins.")
    return margins(block) if wanted else None


def _bends(omega: Floats, gains: Any, low: float, high: float) -> Floats:
    """The first and the last frequency of a range at which a gain is off its asymptote."""
    inside = (low <= omega) & (omega <= high)
    with np.errstate(all="ignore"):
        slopes = np.gradient(np.log(gains[inside]), np.log(omega[inside]), axis=0)
    ends = slopes[[0, -1], None]
    # An end that is no whole power of the frequency is a ripple or rounding, or on a corner.
    left = (abs(slopes - ends) > _BENT) & (abs(ends - ends.round()) < _BENT)
    first, last = (omega[inside][side.any(axis=1)] for side in left)
    return np.array([first.min(initial=high), last.max(initial=low)])


def readable_band(
    sys: System,
    channel: str | None,
    grid: Floats,
    floor: float,
    found: Margins | None,
    turns: float = 1.0,
) -> Floats:
    """Widen a grid to the zeros and the gain crossovers; end it some turns of dead time later."""
    wide = np.union1d(grid, np.geomspace(max(grid[0] / 1e6, floor), grid[-1] * 1e6, 241))
    gains = abs(transfer(sys, 1j * wide, channel=channel)).reshape(len(wide), -1)
    # A gain that only rests at 1, as that of a delay does, crosses nothing.
    places = []
    for gain in gains.T:
        clear = np.flatnonzero(abs(gain - 1) > _AT_ONE)
        places += clear[1:][np.diff(gain[clear] > 1)].tolist()
    crossing = wide[sorted(places)]
    bends = _bends(wide, gains, grid[0] / _FARTHEST_ZERO, grid[-1] * _FARTHEST_ZERO)
    delay, marked = total_delay(sys, channel_name(sys, channel)), [0.0]
    crossing = crossing[crossing * delay < 2 * np.pi * _MOST_TURNS]
    if found:
        marked += [w for w in (*found.gain_frequencies, found.phase_frequency) if w < math.inf]
    low = min([grid[0], bends[0] / 3, *crossing[:1] / 10, *(w / 10 for w in marked if w)])
    last = max([*crossing[-1:], *marked])
    band = wide[(wide >= low) & (wide <= max(grid[-1], 10 * last, 3 * bends[1] * (not delay)))]
    if delay:
        band = band[band <= max(100 * _MOST_TURNS / delay, 2 * last, band[1])]
        points, _, phase, _ = trace(sys, band, channel, turn=0.5)
        lag = np.nan_to_num(phase[min(points.searchsorted(last), len(points) - 1)] - phase)
        wound = (lag.max(axis=1) > 2 * np.pi * (turns + 0.25)) & (
            points * delay > 2 * np.pi * turns
        )
        if wound.any():
            return np.append(band[band < points[wound.argmax()]], points[wound.argmax()])
    return band


def _text_style(ax: "Axes", color: Any) -> dict[str, Any]:
    return {"transform": ax.transAxes, "color": color, "bbox": _BACKING}


def _words(found: Margins) -> tuple[str, str]:
    if not found.stable:
        return "closed loop not stable", ""
    low, high = found.gain
    gain = f"gain margin {high:.3g}" + (f" and {low:.3g}" if low else "")
    return gain, f"phase margin {found.phase:.3g}\N{DEGREE SIGN}"


def _degree_locator() -> Any:
    """Ticks at multiples of 45 degrees."""
    from matplotlib.ticker import AutoLocator

    class DegreeLocator(AutoLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            if not 100 < (span := abs(vmax - vmin)) < math.inf:
                return super().tick_values(vmin, vmax)
            step = 45 * 2.0 ** max(math.ceil(math.log2(span / 45 / 7)), 0)
            return step * np.arange(min(vmin, vmax) // step, max(vmin, vmax) // step + 1)

    return DegreeLocator()


def mark_bode(upper: "Axes", lower: "Axes", found: Margins | None, per: float) -> None:
    """Draw 0 dB, -180 degrees, and the last curve's margins; the axis has `per` radians a unit."""
    (omega, degrees), guides = np.array(lower.lines[-1].get_data()), upper.get_gid() != "guided"
    if guides:  # as collections, so that `lines` holds the curves alone
        upper.set_gid("guided")
        upper.hlines(0, 0, 1, transform=upper.get_yaxis_transform(), **_GUIDE)
        lower.hlines(-180, 0, 1, transform=lower.get_yaxis_transform(), **_GUIDE)
        lower.yaxis.set_major_locator(_degree_locator())
    upper.set_xmargin(0)
    lower.set_xmargin(0)
    if not found:
        return
    color = lower.lines[-1].get_color()
    for ax, text in zip((upper, lower), _words(found), strict=True):
        ax.text(0.02, 0.05 + 0.1 * len(ax.texts), text, **_text_style(ax, color))
    for factor, frequency in zip(found.gain, np.divide(found.gain_frequencies, per), strict=True):
        if found.stable and omega[0] <= frequency <= omega[-1]:
            upper.vlines(frequency, -20 * math.log10(factor), 0, **_MARK)
    if omega[0] <= (crossover := found.phase_frequency / per) <= omega[-1]:
        there = np.interp(math.log(crossover), np.log(omega), degrees)
        lower.vlines(crossover, 360 * round((there + 180) / 360) - 180, there, **_MARK)


def mark_nyquist(
    ax: "Axes", sys: System, channel: str | None, found: Margins | None, color: Any
) -> None:
    ax.plot(_CIRCLE.real, _CIRCLE.imag, **_GUIDE)
    if not found:
        return
    text = "\n".join(_words(found))
    if found.stable:
        text += f"\nsensitivity peak {found.sensitivity:.3g}"
        around = _CIRCLE / found.sensitivity - 1
        ax.fill(around.real, around.imag, color="tab:red", alpha=0.12, linewidth=0)
        points: list[complex] = [-1 / factor for factor in found.gain if 0 < factor < math.inf]
        if found.phase < math.inf:
            points.append(transfer(sys, 1j * found.phase_frequency, channel=channel).item())
        ax.plot(np.real(points), np.imag(points), "o", markersize=4, **_MARK)
    written = sum(item.get_text().count("\n") + 1 for item in ax.texts if item.get_text())
    ax.text(0.03, 0.97 - 0.05 * written, text, va="top", **_text_style(ax, color))


def pole_places(omega: Floats, curve: Complexes) -> Ints:
    """The samples that come just after a pole on the axis."""
    opposite = (curve[1:] * curve[:-1].conj()).real < 0
    close = np.diff(omega) < 1e-5 * omega[1:]
    return np.flatnonzero(opposite & close & (abs(curve[1:]) > _FAR_OUT)) + 1


def beside_axis_roots(traced: Floats, omega: Floats) -> Any:
    """Mark the `omega` next to a zero or pole on the axis, which `trace` has closed in on."""
    places = traced[1:][np.diff(traced) <= CLOSEST * traced[1:]]
    first, last = (places.searchsorted(omega * (1 + side * _NOTCH)) for side in (-1, 1))
    return first < last


def plot_gain(
    ax: "Axes", omega: Floats, gain: Floats, beside: Any, decibels: bool = False, **style: Any
) -> Any:
    """Draw a curve and give its colour. Where it is `beside` a root, it may leave the view."""
    low, high = ax.dataLim.intervaly
    color = ax.plot(omega, gain, **style)[0].get_color()
    if len(rest := gain[~beside & np.isfinite(gain)]):
        middle = rest.mean()
        if np.ptp(rest) < _FLAT * (least := 1.0 if decibels else 0.1 * middle):
            rest = np.array([middle - least, middle + least])
        ax.dataLim.intervaly = min(low, rest.min()), max(high, rest.max())
    return color


def near_view(curve: Complexes, breaks: Ints, found: Margins | None) -> float:
    """The half-width of a view with -1, a part of each branch, and the crossings left of 0.

    A stable loop's margins need only the nearest of those crossings, if that is near at all.
    """
    shown = [2.0]
    if found and found.stable:
        shown += [1 / found.gain[0]] if found.gain[0] > 1 / _READABLE else []
        shown += [abs(branch).min(initial=_FAR_OUT) for branch in np.split(curve, breaks)]
        return 1.5 * max(size for size in shown if size <= _READABLE)
    for branch in np.split(curve, breaks):
        ahead = branch[1:][branch.imag[1:] * branch.imag[:-1] < 0]
        shown += [abs(branch).min(initial=_FAR_OUT), *-ahead.real]
    if len(curve) and -curve[0].real > 10 * abs(curve[0].imag):  # one at frequency 0
        shown += [-curve[0].real] * bool(abs(curve[:2]).max() < 1.01 * abs(curve[:2]).min())
    return 1.5 * max(size for size in shown if size < _FAR_OUT)


def add_arcs(
    ax: "Axes", omega: Floats, curve: Complexes, breaks: Ints, reach: float, color: Any
) -> None:
    """Close the curve round its poles on the axis, clockwise, at the edge of the view."""
    order = round(-math.log(abs(curve[1] / curve[0])) / math.log(omega[1] / omega[0]))
    radius, size = _ARC_PLACE * reach, abs(curve)
    phase, arcs = np.unwrap(np.angle(curve)), []
    if order > 0 and size[0] > radius:
        lag = phase[(size < radius).argmax()] - phase[0]  # on the way in, up to the arc
        arcs.append((-phase[0] - lag, -order * np.pi + 2 * lag))
    # A branch between two poles that stays out of view is joined where it comes nearest.
    branches = np.split(np.arange(len(size)), breaks)
    inside = [own[size[own] <= max(radius, size[own].min())] for own in branches]
    for k, first, second in zip(breaks, inside, inside[1:], strict=False):
        before, after = first[-1], second[0]
        sweep = phase[k - 1] - phase[before] - np.pi + phase[after] - phase[k]
        arcs += [(phase[before], sweep), (-phase[before], -sweep)]
    for start, sweep in arcs:
        path = radius * np.exp(1j * (start + np.linspace(0, sweep, 200)))
        ax.plot(path.real, path.imag, color=color, linestyle=":", linewidth=1.2)
