"""setup.py under a site's compiler flags, with a few lines of C in place of the package."""

import platform
import shutil
import sysconfig
from pathlib import Path

import pytest
from support import run_python

SETUP = Path(__file__).parent.parent / "setup.py"

BUILD = """
import runpy, sys, types

sys.modules["Cython"] = None  # Or setuptools would use it.
from setuptools import Extension

def cythonize(*_, **__):
    return [Extension("probe.system", ["module.c"])]

sys.modules["Cython.Build"] = types.SimpleNamespace(cythonize=cythonize)
names = runpy.run_path("setup.py")
"""

#: VECTOR_BYTES is defined in the kernels alone.
PROBE = """
#if defined(__AVX512F__) != (VECTOR_BYTES == 64) || defined(__AVX2__) != (VECTOR_BYTES >= 32)
#error the instruction set is that of another variant
#endif
#if defined(__AVX512VL__) || defined(__BMI2__) || defined(__ARM_FEATURE_SVE)
#error no variant may use these
#endif
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error the arithmetic is not IEEE
#endif
#ifndef FROM_THE_SITE
#error the other flags of the site are lost
#endif
"""

DROPPED = """
    -march=native -mcpu=neoverse-v1 -mavx2 -mavx512vl -mfma -msse4.2 -mbmi2 -msve-vector-bits=256
    -xHost -xCORE-AVX512 -axAVX,CORE-AVX2 -xSAPPHIRERAPIDS -mfpmath=387 -mdaz-ftz -ffast-math -Ofast
    -ffinite-math-only -funsafe-math-optimizations -fno-honor-nans -ffp-model=fast -fp-model=fast=2
"""
KEPT = """
    -O2 -m64 -mtune=generic -mabi=lp64 -mmacosx-version-min=11.0 -mbranch-protection=standard
    -mno-omit-leaf-frame-pointer -fno-math-errno -fno-fast-math -fp-model=precise -fPIC -xc -I/x-m
"""


@pytest.fixture
def folder(tmp_path):
    shutil.copy(SETUP, tmp_path)
    (tmp_path / "csrc/kernel").mkdir(parents=True)
    for name in ("module.c", "csrc/shared.c", "csrc/kernel/engine.c"):
        (tmp_path / name).write_text(PROBE)
    return tmp_path


def test_no_object_is_tied_to_the_cpu_or_changes_the_arithmetic(folder):
    is_x86 = platform.machine() == "x86_64"
    wrapper = folder / "cc"
    hidden = "-march=skylake-avx512" * is_x86
    wrapper.write_text(f'#!/bin/sh\nexec {sysconfig.get_config_var("CC")} {hidden} "$@"\n')
    wrapper.chmod(0o755)
    flags = {"CFLAGS": f"{DROPPED} -fp-model fast", "CPPFLAGS": "-DFROM_THE_SITE -mavx"}
    flags |= {"CC": str(wrapper), "LDFLAGS": "-Ofast", "BBGKY_CFLAGS": ""}
    done = run_python("-c", BUILD, "build_ext", cwd=folder, **flags)
    assert done.returncode == 0, done.stderr
    assert len(list(folder.glob("build/**/engine.o"))) == (6 if is_x86 else 4)
    assert all(flag in done.stderr for flag in DROPPED.split())
    (library,) = folder.glob("build/**/*.so")
    script = f"import ctypes; ctypes.CDLL({str(library)!r}); print(float('1e-308') / 100)"
    assert float(run_python("-c", script).stdout) > 0


def test_harmless_flags_are_kept(folder):
    script = f"{BUILD}assert all(map(names['is_portable'], {KEPT.split()}))"
    done = run_python("-c", script, "--name", cwd=folder)
    assert done.returncode == 0, done.stderr
