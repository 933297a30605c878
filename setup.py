"""Build the Cython kernels. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# `make sanitize` sets this to turn Cython's bounds checks on.
CHECKED = os.environ.get("YATCHEW_SM_CHECKED") == "1"
HEADERS = [path.as_posix() for path in Path("yatchew_sm").rglob("*.h")]


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        # A fused multiply-add rounds differently, which would make paths depend on the CPU.
        msvc = self.compiler.compiler_type == "msvc"
        flags = ["/O2", "/fp:precise"] if msvc else ["-O3", "-ffp-contract=off"]
        if not (msvc or CHECKED):
            flags.append("-g0")
        for extension in self.extensions:
            extension.extra_compile_args = flags
        super().build_extensions()


kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[source.parent.as_posix()],
        depends=HEADERS,
    )
    for source in sorted(Path("yatchew_sm").rglob("*.pyx"))
]

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        kernels,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
