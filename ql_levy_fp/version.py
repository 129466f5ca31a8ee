"""The version of the installed package."""

import functools
from importlib import metadata


@functools.cache
def package_version() -> str:
    """The version in the package's metadata, or ``unknown`` for a source tree that is not installed."""
    try:
        return metadata.version("ql-levy-fp")
    except metadata.PackageNotFoundError:
        return "unknown"
