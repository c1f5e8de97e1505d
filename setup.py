"""Builds the C kernels. Everything else is declared in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup


def extension(folder: str) -> Extension:
    return Extension(
        f"rfc_cli.{folder}._native",
        sources=sorted(glob(f"rfc_cli/{folder}/native/*.c")),
        depends=sorted(glob(f"rfc_cli/{folder}/native/*.h")),
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        extra_compile_args=["-O3", "-std=c11", "-fvisibility=hidden"],
        py_limited_api=True,
        optional=True,  # with no compiler, slower Python takes over
    )


setup(
    ext_modules=[extension("field"), extension("engine")],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
