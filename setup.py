"""Builds the C kernel. Everything else is declared in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "rfc_cli.field._native",
            sources=sorted(glob("rfc_cli/field/native/*.c")),
            depends=sorted(glob("rfc_cli/field/native/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-O3", "-std=c11", "-fvisibility=hidden"],
            py_limited_api=True,
            optional=True,  # with no compiler the NumPy twin takes over
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
