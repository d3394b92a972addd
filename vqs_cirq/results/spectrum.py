"""Curves in time become spectra here, with a window and with error bars."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vqs_cirq.results.fourier import fourier_sum
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.figures import new_figure, save_figure
from vqs_cirq.support.files import PathLike

# Each is a function of t/T, and is 1 at 0.
WINDOWS: dict[str, Any] = {
    "hann": lambda x: np.cos(np.pi * x / 2) ** 2,
    "gaussian": lambda x: np.exp(-4.5 * x**2),
    "exponential": lambda x: np.exp(-5 * x),
    "none": np.ones_like,
}
# By default there are so many frequencies for each output time, which draws a smooth curve.
_POINTS = 8


@dataclasses.dataclass(frozen=True, eq=False)
class Spectrum:
    """This is S(ω), or S(q, ω) with a row for each of the `momenta`.

    Attributes:
        errors: Standard errors. Those of measurements are independent, and the rest add in full.
        window: The name of the window.
        warnings: Why a peak may stand at a wrong frequency, if it may.
    """

    frequencies: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    window: str
    momenta: np.ndarray | None = None
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each frequency, and for each momentum."""
        columns = {} if self.momenta is None else {"q": self.momenta[:, None]}
        columns |= {"omega": self.frequencies, "S": self.values, "S_error": self.errors}
        shape = self.values.shape
        return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure: a curve with two error bars, or a map of q against ω."""
        with new_figure(5.5, 3.6) as figure:
            axes = figure.subplots()
            axes.set_title(f"window: {self.window}")
            if self.momenta is None:
                axes.plot(self.frequencies, self.values)
                low, high = self.values - 2 * self.errors, self.values + 2 * self.errors
                axes.fill_between(self.frequencies, low, high, alpha=0.25)
                axes.set(xlabel="ω", ylabel="S(ω)")
            else:
                mesh = axes.pcolormesh(self.momenta, self.frequencies, self.values.T, cmap="magma")
                figure.colorbar(mesh, label="S(q, ω)")
                axes.set(xlabel="q", ylabel="ω")
        return save_figure(figure, path)


def spectrum_of(
    times: np.ndarray,
    rows: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
    origin: float | None,
    window: str,
    frequencies: Any,
    highest_frequency: float,
) -> Spectrum:
    """Transform each site's curve, which comes with its whole error and its measurement's.

    With no `origin` there is one curve, and no momentum.
    """
    if len(times) < 2:
        raise VqsError("A spectrum needs two output times at least. Run for a longer duration.")
    window, steps = choice("window", window, WINDOWS), np.diff(times)
    if frequencies is None:
        frequencies = np.pi / steps.max() * np.linspace(-1, 1, _POINTS * len(steps) + 1)
    frequencies = np.atleast_1d(np.asarray(frequencies, float))
    if frequencies.ndim != 1 or not len(frequencies) or not np.isfinite(frequencies).all():
        raise VqsError("frequencies must be a list of finite numbers. Give that, or leave it out.")
    nyquist = np.pi / steps.max()
    # The window spreads each frequency, and a peak's flank would wrap around too.
    flank = min(2 * np.pi / times[-1], nyquist / 3) if highest_frequency else 0.0
    doubts = _aliasing(nyquist, highest_frequency + flank, abs(frequencies).max())
    warnings = tuple(warn(doubt, InputWarning) for doubt in doubts)
    weights = (np.append(steps, 0) + np.append(0, steps)) * WINDOWS[window](times / times[-1])
    curves, whole, measured = map(np.array, zip(*rows, strict=True))
    momenta = 2 * np.pi * np.arange(len(rows) + 1) / len(rows)
    waves = np.exp(-1j * np.outer(momenta, np.arange(len(rows)) - (origin or 0)))
    if origin is None:
        waves = waves[:1]
    values = np.array(
        [fourier_sum(times, row, frequencies).real for row in waves @ (curves * weights)]
    )
    # A complex curve's error is that of both its parts, of which a real sum sees half.
    share = 0.5 if np.iscomplexobj(curves) else 1
    lasting = np.sqrt(np.maximum(whole**2 - measured**2, 0)) @ weights
    error = np.sqrt(share * (np.sum((measured * weights) ** 2) + lasting @ lasting))
    if origin is None:
        errors = np.full(len(frequencies), error)
        return Spectrum(frequencies, values[0], errors, window, warnings=warnings)
    return Spectrum(frequencies, values, np.full(values.shape, error), window, momenta, warnings)


def _aliasing(nyquist: float, highest: float, highest_asked: float) -> list[str]:
    """Return a warning if frequencies that the outputs cannot tell apart are in play."""
    if highest > nyquist:
        return [
            f"dt is too long for this spectrum. It shows frequencies up to π/dt = {nyquist:.3g}, "
            f"and its peaks can reach up to about {highest:.3g}, so a peak may stand at a "
            f"wrong place. Lower dt below {np.pi / highest:.2g}."
        ]
    if highest_asked > 2 * nyquist - highest:
        return [
            f"Beyond π/dt = {nyquist:.3g} this spectrum only repeats itself. Lower dt, or ask for "
            "lower frequencies."
        ]
    return []
