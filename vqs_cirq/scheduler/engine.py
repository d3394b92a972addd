"""The former place of providers/engine.py, until its importers have moved."""

from vqs_cirq.scheduler.providers.engine import SamplingKeywords, engine_backend

__all__ = ["SamplingKeywords", "engine_backend"]
