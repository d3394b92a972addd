"""A variant is a circuit's shape as a mitigation changes it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from vqs_cirq.compiler.plan.shape import Shape, Site
from vqs_cirq.hardware.gates import su2


@dataclasses.dataclass(frozen=True, eq=False)
class Variant:
    """This is a shape that ideally does the same as a circuit of the plan.

    Attributes:
        sources: The number of the circuit's own gate that stands at a site.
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
        return cls(shape, shape.site_numbers, {})

    @functools.cached_property
    def _source_numbers(self) -> np.ndarray:
        """These number the gates' sources.

        −1 is the identity, which follows the circuit's own gates.
        """
        return np.array([self.sources.get(site, -1) for site in self.shape.sites])

    @functools.cached_property
    def _extra_gates(self) -> np.ndarray:
        return np.array([self.extras.get(site, su2.ONE) for site in self.shape.sites]).T

    def gates(self, original: np.ndarray) -> np.ndarray:
        """Return this shape's gates from the circuit's. The axes are (α and β, row, site)."""
        padded = np.concatenate([original, np.ones_like(original[:, :, :1])], axis=2)
        padded[1, :, -1] = 0
        own = padded[:, :, self._source_numbers]
        return np.array(su2.product(own, self._extra_gates[:, None, :]))

    def active(self, original: np.ndarray) -> np.ndarray:
        """Return the sites that need a gate, given those of the circuit."""
        fixed = np.array([not su2.is_identity(gate) for gate in self._extra_gates.T.tolist()])
        return self.shape.alternating(np.append(original, False)[self._source_numbers] | fixed)
