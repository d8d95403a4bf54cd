"""A build step that compiles the commonest kernels. All else about the package is in pyproject.toml."""

import os
import subprocess
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

# The package is not installed yet, and in a checkout its three parts lie side by side.
PRECOMPILE = """
import sys
from importlib.util import module_from_spec, spec_from_file_location

for name, folder in zip(("streamcore", "streamcore.connectors", "streamcore.pipelines"), sys.argv[1:]):
    spec = spec_from_file_location(name, f"{folder}/__init__.py")
    sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])

from streamcore.pipelines.cli.precompile import precompile

precompile()
"""


class BuildWithKernels(build_py):
    """If compiling fails, the package still works: each job then compiles when it first runs."""

    def run(self) -> None:
        super().run()
        if os.environ.get("STREAMCORE_PRECOMPILE") == "0":
            return
        if self.editable_mode:
            package = Path(__file__).resolve().with_name("streamcore")
            others = package.parent
        else:
            package = others = Path(self.build_lib, "streamcore").resolve()
        folders = package, others / "connectors", others / "pipelines"
        try:
            subprocess.run([sys.executable, "-B", "-P", "-c", PRECOMPILE, *folders], check=True, timeout=600)
        except (OSError, subprocess.SubprocessError):
            self.warn("the kernels could not be compiled ahead of time")


setup(cmdclass={"build_py": BuildWithKernels})
