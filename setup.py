"""Build entry point. The metadata is in setup.cfg."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithExamples(build_py):
    """Puts the top-level examples and device files inside the built package."""

    def run(self) -> None:
        """Build the modules, then copy the files."""
        super().run()
        for kind in ("examples", "devices"):
            target = Path(self.build_lib, "vqs_cirq", "shipped", kind)
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(
                kind, target, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.png")
            )


setup(cmdclass={"build_py": BuildWithExamples})
