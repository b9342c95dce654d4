"""Reads an uncompressed GeoTIFF's cells straight from the file, in a third of the time that GDAL takes."""

from __future__ import annotations

import os
import struct
from typing import Any, BinaryIO

import numpy as np
from osgeo import gdal_array

from ...core.numerics.arrays import Array
from .gdal_calls import GdalError

_BITS_PER_SAMPLE, _FILL_ORDER, _STRIP_OFFSETS = 258, 266, 273
#: By how a TIFF or a BigTIFF with its low bytes first starts: the formats of its header, of the count of its tags,
#: and of a tag (number, type, count, and the values or their place).
_LAYOUTS = {b"II*\0": ("<4xI", "<H", "<HHI4s"), b"II+\0": ("<8xQ", "<Q", "<HHQ8s")}
_WHOLE_NUMBERS = {3: "<u2", 4: "<u4", 16: "<u8"}


class PlainCells:
    """One band whose rows lie end to end. It serves one thread at a time."""

    def __init__(self, path: str, offset: int, dtype: np.dtype) -> None:
        self._file, self._offset, self._dtype = open(path, "rb"), offset, dtype  # noqa: SIM115

    @classmethod
    def of(cls, dataset: Any) -> PlainCells | None:
        """For an uncompressed GeoTIFF. None if it is laid out in any other way, and so must be left to GDAL."""
        path, band = dataset.GetDescription(), dataset.GetRasterBand(1)
        kind = gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType)
        if dataset.RasterCount != 1 or kind is None or not os.path.isfile(path):
            return None
        dtype = np.dtype(kind).newbyteorder("<")
        try:
            with open(path, "rb") as file:
                tags = _tags(file, (_BITS_PER_SAMPLE, _FILL_ORDER, _STRIP_OFFSETS))
            bits, offsets = tags[_BITS_PER_SAMPLE][0], tags[_STRIP_OFFSETS].astype(np.int64)
        except (OSError, LookupError, ValueError, struct.error):
            return None
        strip_bytes = band.GetBlockSize()[1] * dataset.RasterXSize * dtype.itemsize
        ordinary = bits == 8 * dtype.itemsize and tags.get(_FILL_ORDER, [1])[0] == 1
        # GDAL may have opened another of the file's images, such as an overview.
        same_image = band.GetMetadataItem("BLOCK_OFFSET_0_0", "TIFF") == str(offsets[0])
        complete = len(offsets) == -(-dataset.RasterYSize // band.GetBlockSize()[1])
        if ordinary and same_image and complete and (np.diff(offsets) == strip_bytes).all():
            return cls(path, int(offsets[0]), dtype)
        return None

    def fill(self, start: int, rows: Array) -> None:
        """Read whole rows, from `start` on."""
        stored = rows if rows.dtype == self._dtype else np.empty(rows.shape, self._dtype)
        self._file.seek(self._offset + start * stored[0].nbytes)
        if self._file.readinto(stored.data) < stored.nbytes:
            raise GdalError(f"it ends before row {start + len(rows):,}")
        if stored is not rows:
            rows[...] = stored

    def close(self) -> None:
        self._file.close()


def _tags(file: BinaryIO, wanted: tuple[int, ...]) -> dict[int, Array]:
    """Some tags of a TIFF's first image."""

    def unpacked(layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, file.read(struct.calcsize(layout)))

    header, tag_count, tag = _LAYOUTS[file.read(4)]
    file.seek(0)
    file.seek(*unpacked(header))
    found = {}
    for number, kind, count, values in [unpacked(tag) for _ in range(*unpacked(tag_count))]:
        if number in wanted:
            dtype = np.dtype(_WHOLE_NUMBERS[kind])
            if count * dtype.itemsize > len(values):
                file.seek(int.from_bytes(values, "little"))
                values = file.read(count * dtype.itemsize)
            found[number] = np.frombuffer(values, dtype, count)
    return found
