"""Calls GDAL the same way whether or not another plugin has turned its exceptions on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from osgeo import gdal


class GdalError(OSError):
    pass


def call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """The result of a GDAL function that gives None on failure, or else a `GdalError`."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    gdal.ErrorReset()
    try:
        result = function(*arguments, **options)
    except RuntimeError as error:
        raise GdalError(str(error)) from None
    finally:
        gdal.PopErrorHandler()
    if result is None:
        raise GdalError(gdal.GetLastErrorMsg() or "GDAL gave no reason")
    return result


def call_strictly(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """`call` for reading and writing, where some drivers report a failure and carry on."""
    result = call(function, *arguments, **options)
    if gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise GdalError(gdal.GetLastErrorMsg())
    return result


def flush(dataset: Any) -> None:
    """Write out what is left, here, where a failure can be raised.

    Not `Close`: if that raises, GDAL 3.10 frees the dataset twice and takes QGIS down.
    """
    call_strictly(lambda: dataset.FlushCache() or True)


@contextmanager
def option(name: str, value: str) -> Iterator[None]:
    """Set a GDAL option for this thread alone, and put it back."""
    before = gdal.GetThreadLocalConfigOption(name, None)
    gdal.SetThreadLocalConfigOption(name, value)
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption(name, before)
