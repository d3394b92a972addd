"""Spectra of curves in time: the windowed Fourier transform, with its standard errors.

S(ω) = 2·Re ∫₀ᵀ w(t)·C(t)·exp(iωt) dt, by the trapezoidal rule. The curves of a row of sites j give
the dynamical structure factor S(q, ω) = Σⱼ exp(−iq·(j − origin))·Sⱼ(ω).
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from vqs_cirq.results.fourier import fourier_sum
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.figures import axis_label, new_figure, save_figure
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.saving import Saveable, record

# Each window is a function of t/T, and is 1 at 0. The Gaussian ends three standard deviations out,
# and the exponential after five decay times.
WINDOWS: dict[str, Any] = {
    "hann": lambda x: np.cos(np.pi * x / 2) ** 2,
    "gaussian": lambda x: np.exp(-4.5 * x**2),
    "exponential": lambda x: np.exp(-5 * x),
    "none": np.ones_like,
}
# Default frequencies for each time step. A judgement: so many draw a peak as a smooth curve.
_FREQUENCIES_PER_STEP = 8


@record("spectrum", optional=["exact"])
@dataclasses.dataclass(frozen=True, eq=False)
class Spectrum(Saveable):
    """The spectrum S(ω), or S(q, ω) with a row for each of the `momenta`.

    Attributes:
        errors: Standard errors. Those of measurements are independent, and the rest add in full.
        window: The name of the window.
        warnings: Why a peak may stand at a wrong frequency, if it may.
        exact: The spectrum of the true curves, if the result had those.
    """

    frequencies: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    window: str
    momenta: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    exact: np.ndarray | None = None

    where_states_are = "Give the Result of an evolution, or the start of the correlation."

    def _check_loaded(self) -> None:
        rows = () if self.momenta is None else self.momenta.shape
        if not self.values.shape == self.errors.shape == (*rows, len(self.frequencies)):
            raise ValueError("a frequency lacks its value or its error")
        if self.exact is not None and self.exact.shape != self.values.shape:
            raise ValueError("a frequency lacks its exact value")

    def symmetrised(self) -> Spectrum:
        """Return the mean of S(q, ω) and S(2π − q, ω).

        The ends of an open chain make the two sides of a site differ, and so these. Their mean is
        nearer to the spectrum of an infinite chain, if that is symmetric under reflection.
        """
        if self.momenta is None:
            raise VqsError("This spectrum has no momenta. Take that of a row of sites.")
        values = (self.values + self.values[::-1]) / 2
        exact = None if self.exact is None else (self.exact + self.exact[::-1]) / 2
        return dataclasses.replace(self, values=values, exact=exact)

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each frequency, and for each momentum."""
        columns = {"omega": self.frequencies, "S": self.values, "S_error": self.errors}
        if self.exact is not None:
            columns["S_exact"] = self.exact
        if self.momenta is not None:
            columns = {"q": self.momenta[:, None], **columns}
        shape = self.values.shape
        return pd.DataFrame(
            {name: np.broadcast_to(column, shape).ravel() for name, column in columns.items()}
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure: a curve within two standard errors, or a map of q and ω.

        The exact spectrum, if there is one, is a dashed curve or a second map.
        """
        has_two_maps = self.momenta is not None and self.exact is not None
        with new_figure(9 if has_two_maps else 5.5, 3.6) as figure:
            if self.momenta is None:
                self._draw_curve(figure.subplots())
            else:
                self._draw_maps(figure)
        return save_figure(figure, path)

    def _draw_curve(self, axes: Any) -> None:
        axes.plot(self.frequencies, self.values)
        low = self.values - 2 * self.errors
        high = self.values + 2 * self.errors
        axes.fill_between(self.frequencies, low, high, alpha=0.25)
        if self.exact is not None:
            axes.plot(self.frequencies, self.exact, "k--", lw=0.9, label="exact")
            axes.legend()
        label = axis_label("S(ω)", has_errors=bool(self.errors.any()))
        axes.set(title=f"window: {self.window}", xlabel="ω", ylabel=label)

    def _draw_maps(self, figure: Any) -> None:
        maps = {f"window: {self.window}": self.values}
        if self.exact is not None:
            maps = {f"circuits, window: {self.window}": self.values, "exact": self.exact}
        tables = np.array(list(maps.values()))
        colours = {"cmap": "magma", "vmin": np.nanmin(tables), "vmax": np.nanmax(tables)}
        (panels,) = figure.subplots(1, len(maps), sharey=True, squeeze=False)
        for axes, (title, values) in zip(panels, maps.items(), strict=True):
            mesh = axes.pcolormesh(self.momenta, self.frequencies, values.T, **colours)
            axes.set(title=title, xlabel="q")
        panels[0].set_ylabel("ω")
        figure.colorbar(mesh, label="S(q, ω)")


def spectrum_of(
    *,
    times: np.ndarray,
    curves: np.ndarray,
    total_errors: np.ndarray,
    measurement_errors: np.ndarray,
    origin: float | None,
    window: str,
    frequencies: Any,
    highest_frequency: float,
    true_curves: np.ndarray | None = None,
) -> Spectrum:
    """Return the transform of the curves, which have a row for each site, as their errors do.

    With no `origin` there is one curve, and no momentum. `highest_frequency` is that which the
    curves can have, or 0 if it is unknown. The `true_curves` give the exact spectrum.
    """
    if len(times) < 2:
        raise VqsError("A spectrum needs two output times at least. Run for a longer duration.")
    window = choice("window", window, WINDOWS)
    steps = np.diff(times)
    nyquist = np.pi / steps.max()
    if frequencies is None:
        frequencies = nyquist * np.linspace(-1, 1, _FREQUENCIES_PER_STEP * len(steps) + 1)
    frequencies = _checked_frequencies(frequencies)

    # The window spreads each frequency, and a peak's flank would wrap around too.
    flank = min(2 * np.pi / times[-1], nyquist / 3) if highest_frequency else 0.0
    doubts = _aliasing_doubts(nyquist, highest_frequency + flank, abs(frequencies).max())
    warnings = tuple(warn(doubt, InputWarning) for doubt in doubts)

    # Twice the weights of the trapezoidal rule.
    weights = (np.append(steps, 0) + np.append(0, steps)) * WINDOWS[window](times / times[-1])
    momenta = None
    waves = np.ones((1, 1))
    if origin is not None:
        sites = np.arange(len(curves))
        momenta = 2 * np.pi * np.arange(len(sites) + 1) / len(sites)
        waves = np.exp(-1j * np.outer(momenta, sites - origin))

    def transform(table: np.ndarray) -> np.ndarray:
        modes = waves @ (table * weights)
        rows = np.array([fourier_sum(times, mode, frequencies).real for mode in modes])
        return rows[0] if origin is None else rows

    values = transform(curves)
    is_known = true_curves is not None and np.isfinite(true_curves).all()

    # A complex curve's error is that of both its parts, of which a real sum sees half.
    share = 0.5 if np.iscomplexobj(curves) else 1
    error = np.sqrt(share * _variance_of_sum(weights, total_errors, measurement_errors))
    return Spectrum(
        frequencies=frequencies,
        values=values,
        errors=np.full(values.shape, error),
        window=window,
        momenta=momenta,
        warnings=warnings,
        exact=transform(np.asarray(true_curves)) if is_known else None,
    )


def _checked_frequencies(frequencies: Any) -> np.ndarray:
    array = np.atleast_1d(np.asarray(frequencies, float))
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise VqsError("frequencies must be a list of finite numbers. Give that, or leave it out.")
    return array


def _variance_of_sum(
    weights: np.ndarray, total_errors: np.ndarray, measurement_errors: np.ndarray
) -> float:
    """Return the variance of a weighted sum over times and sites.

    Measurements are independent. The rest of a site's error lasts, and adds in full over the times.
    """
    independent = np.sum((measurement_errors * weights) ** 2)
    lasting = np.sqrt(np.maximum(total_errors**2 - measurement_errors**2, 0)) @ weights
    return independent + lasting @ lasting


def _aliasing_doubts(nyquist: float, highest: float, highest_asked: float) -> list[str]:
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
