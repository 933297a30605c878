"""Build the Cython kernels. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# `make sanitize` sets this to turn Cython's bounds checks on.
CHECKED = os.environ.get("YATCHEW_SM_CHECKED") == "1"
HEADERS = [path.as_posix() for path in Path("yatchew_sm").rglob("*.h")]
# Cython's memoryview code, compiled once for all the kernels.
SHARED = "yatchew_sm._cyutility"


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        self.parallel = self.parallel or True  # on every core, unless -j says otherwise
        print(f"Compiling {len(self.extensions)} C modules.", flush=True)
        for extension in self.extensions:
            extension.extra_compile_args = self._flags(extension)
        super().build_extensions()

    def _flags(self, extension: Extension) -> list[str]:
        # A fused multiply-add rounds differently, which would make paths depend on the CPU.
        if self.compiler.compiler_type == "msvc":
            return ["/O2", "/fp:precise"]
        level = "-O1" if extension.name == SHARED else "-O3"
        return [level, "-ffp-contract=off", "-g" if CHECKED else "-g0"]


def code_size(source: Path) -> int:
    """With the headers that it names, which can hold most of a kernel."""
    parts = [source, *source.parent.glob(f"{source.stem}.pxd")]
    code = b"".join(part.read_bytes() for part in parts)
    headers = [header for header in source.parent.glob("*.h") if header.name.encode() in code]
    return len(code) + sum(header.stat().st_size for header in headers)


# The largest go first, so that the cores finish together.
sources = sorted(Path("yatchew_sm").rglob("*.pyx"), key=code_size, reverse=True)
kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[source.parent.as_posix()],
        depends=HEADERS,
    )
    for source in sources
]

setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [Extension(SHARED, [SHARED.replace(".", "/") + ".c"]), *kernels],
        shared_utility_qualified_name=SHARED,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    ),
)
