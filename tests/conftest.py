import gc
import os

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ["MPLBACKEND"] = "Agg"
# Tests run side by side, and their matrices are too small for BLAS threads to help.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The imported libraries hold millions of objects, which every full collection would walk through.
gc.set_threshold(100_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
# A planted fault needs no smallest example, which takes minutes to find.
settings.register_profile("unshrunk", settings.get_profile("seeded"), phases=[Phase.generate])
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_real_engine(monkeypatch):
    """An Engine with default credentials would look for a cloud metadata server."""
    import cirq_google

    def refuse(*_, **__):
        pytest.fail("A test built a real Engine.")

    monkeypatch.setattr(cirq_google, "Engine", refuse)
