"""Builds the back end: csrc/kernel once for each instruction set and precision, and Cython."""

import os
import platform
import re
import shlex
import tempfile
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path
from typing import NamedTuple

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError


class InstructionSet(NamedTuple):
    name: str
    vector_bytes: int
    vector_registers: int
    flags: tuple[str, ...] = ()


# csrc/dispatch.c chooses among these at run time, so a build runs on any CPU of its family.
BASELINE = InstructionSet("baseline", 16, 16)
INSTRUCTION_SETS = {
    "x86_64": [
        InstructionSet("avx512", 64, 32, ("-mavx512f", "-mfma")),
        InstructionSet("avx2", 32, 16, ("-mavx2", "-mfma")),
    ],
    "aarch64": [InstructionSet("neon", 16, 32)],
    "arm64": [InstructionSet("neon", 16, 32)],
}
PRECISIONS = {"double": 8, "single": 4}

# Python's own flags include -fwrapv, which hinders the optimisation of index arithmetic.
C_FLAGS = ["-std=gnu11", "-O3", "-g0", "-fno-wrapv", "-ffp-contract=fast", "-Wall", "-Wextra"]
#: Further flags for the kernels, such as -Werror or the sanitizers.
EXTRA_FLAGS = shlex.split(os.environ.get("BBGKY_CFLAGS", ""))

#: Flags that tie the code to one CPU. A site's CFLAGS often has them, and so may Python's own.
#: There is an -m flag for each CPU feature, so the exceptions are listed instead: those that set
#: the ABI, harden the code, only tune it, or take a feature away. -xHost and the like are Intel's.
CPU_FLAGS = re.compile(
    r"-m(?!(32|64|x32|llvm)$|abi=|float-abi=|fpu=|cmodel=|tls-|long-double|\w+-endian|.*version-min"
    r"|branch-protection|indirect-branch|function-return|harden-|backchain|tune=|no-).*"
    r"|-a?x(?i:host|[a-z-]*avx|s+e\d).*|-a?x[A-Z].*"
)
#: Flags that change the arithmetic. The kernels must see a NaN to drop a diverged trajectory, and
#: at the link some of these make the whole process flush small numbers to zero.
INEXACT_FLAGS = re.compile(
    r"-Ofast|-fast|-ftz|-no-prec-.*|-mno-ieee-fp|-f?fp-model=(fast|aggressive).*"
    r"|-f(fast-math|unsafe-math-optimizations|associative-math|reciprocal-math|finite-math-only"
    r"|no-signed-zeros|no-honor-.*|approx-func|single-precision-constant|denormal-fp-math.*)"
)
#: For a compiler that adds -march by itself, as the wrappers of Spack and Cray do.
FAMILY_FLAGS = {"x86_64": ["-march=x86-64"]}.get(platform.machine(), [])

#: `make wheel` builds for Python's stable ABI, so that one wheel serves 3.11 and later.
STABLE_ABI = os.environ.get("BBGKY_STABLE_ABI") == "1"

KERNEL_SOURCES = sorted(glob("csrc/kernel/*.c"))
SHARED_SOURCES = sorted(glob("csrc/*.c"))
HEADERS = sorted(glob("csrc/**/*.h", recursive=True))


def is_portable(flag: str) -> bool:
    return not (CPU_FLAGS.fullmatch(flag) or INEXACT_FLAGS.fullmatch(flag))


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        self.drop_site_flags()
        self.parallel = self.parallel or True
        super().build_extensions()

    def drop_site_flags(self) -> None:
        """From CC, CFLAGS, CPPFLAGS, LDFLAGS and Python's own. BBGKY_CFLAGS is taken as given."""
        dropped = set()
        for name in ("compiler", "compiler_so", "linker_so", "linker_exe"):
            # Intel's -fp-model may have its value in the next word.
            line = shlex.join(getattr(self.compiler, name)).replace("-fp-model ", "-fp-model=")
            words = shlex.split(line)
            dropped |= {word for word in words if not is_portable(word)}
            self.compiler.set_executable(name, [*filter(is_portable, words), *FAMILY_FLAGS])
        if dropped:
            self.warn(
                f"leaving out {' '.join(sorted(dropped))}: the kernels choose their instruction "
                "set at run time, and need IEEE arithmetic"
            )

    def build_extension(self, ext: Extension) -> None:
        if ext.name.endswith(".system"):
            ext.extra_link_args = self.openmp_flags() + EXTRA_FLAGS
            ext.extra_objects = self.compile_kernels(C_FLAGS + ext.extra_link_args)
        super().build_extension(ext)

    def openmp_flags(self) -> list[str]:
        """Empty where the compiler lacks OpenMP. Then only `method.threads` is unavailable."""
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint main(void) { return omp_get_thread_num(); }")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return []
        return ["-fopenmp"]

    def compile_kernels(self, flags: list[str]) -> list[str]:
        jobs = [(SHARED_SOURCES, self.build_temp, flags)]
        for instructions in [*INSTRUCTION_SETS.get(platform.machine(), []), BASELINE]:
            for precision, real_bytes in PRECISIONS.items():
                variant = [
                    f"-DINSTRUCTIONS={instructions.name}",
                    f"-DVECTOR_BYTES={instructions.vector_bytes}",
                    f"-DVECTOR_REGISTERS={instructions.vector_registers}",
                    f"-DPRECISION={precision}",
                    f"-DREAL_BYTES={real_bytes}",
                    *instructions.flags,
                ]
                folder = os.path.join(self.build_temp, f"{instructions.name}_{precision}")
                jobs.append((KERNEL_SOURCES, folder, flags + variant))
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            built = pool.map(lambda job: self.compile_stale(*job), jobs)
            return [name for objects in built for name in objects]

    def compile_stale(self, sources: list[str], folder: str, flags: list[str]) -> list[str]:
        objects = self.compiler.object_filenames(sources, output_dir=folder)
        for source, target in zip(sources, objects, strict=True):
            newest = max(map(os.path.getmtime, [source, "setup.py", *HEADERS]))
            if self.force or not os.path.exists(target) or os.path.getmtime(target) < newest:
                self.compiler.compile([source], folder, extra_postargs=flags)
        return objects


def extension(source: str) -> Extension:
    name = Path(source).stem
    return Extension(
        f"bbgky_mpi._backend.{name}",
        [source],
        include_dirs=["csrc"],
        depends=KERNEL_SOURCES + SHARED_SOURCES + HEADERS if name == "system" else ["csrc/api.h"],
        extra_compile_args=["-O2", "-g0"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        py_limited_api=STABLE_ABI,
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(glob("bbgky_mpi/_backend/*.pyx"))],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
