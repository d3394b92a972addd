"""Variants: a circuit's shape as a mitigation changes it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from vqs_cirq.compiler.plan.shape import Shape, Site
from vqs_cirq.hardware.gates import su2


@dataclasses.dataclass(frozen=True, eq=False)
class Variant:
    """A shape that ideally does the same as a circuit of the plan.

    Attributes:
        sources: For a site of the variant, the number of the circuit's gate that stands there.
        extras: A fixed gate at a site, which acts before that one.
        weight: The factor of its means, in the sum over the circuit's variants.
        share: Its share of the circuit's shots.
    """

    shape: Shape
    sources: Mapping[Site, int]
    extras: Mapping[Site, su2.Su2]
    weight: float = 1.0
    share: float = 1.0

    @classmethod
    def plain(cls, shape: Shape) -> Variant:
        """Return the circuit as it is."""
        return cls(shape, sources=shape.site_numbers, extras={})

    @functools.cached_property
    def _source_numbers(self) -> np.ndarray:
        """Each site's source. With none it is −1, an identity appended to the circuit's gates."""
        return np.array([self.sources.get(site, -1) for site in self.shape.sites])

    @functools.cached_property
    def _extra_gates(self) -> np.ndarray:
        """The fixed gates, by (α and β, site)."""
        return np.array([self.extras.get(site, su2.ONE) for site in self.shape.sites]).T

    def gates(self, original: np.ndarray) -> np.ndarray:
        """Return this shape's gates from the circuit's. The axes are (α and β, row, site)."""
        identity = np.zeros_like(original[:, :, :1])
        identity[0] = 1
        inherited = np.concatenate([original, identity], axis=2)[:, :, self._source_numbers]
        return np.array(su2.product(inherited, self._extra_gates[:, None, :]))

    def active(self, original: np.ndarray) -> np.ndarray:
        """Return the sites that need a gate, given those of the circuit."""
        inherits_gate = np.append(original, False)[self._source_numbers]
        has_extra = np.array([not su2.is_identity(gate) for gate in self._extra_gates.T.tolist()])
        return self.shape.alternating(inherits_gate | has_extra)
