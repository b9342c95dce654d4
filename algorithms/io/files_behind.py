"""Finds every local file that an input is read from, so that no output replaces one."""

from __future__ import annotations

import html
import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from osgeo import gdal

from .gdal_calls import GdalError, call

#: Rasters that are made of other rasters.
_MOSAIC_DRIVERS = ["VRT", "GTI"]
#: Vector formats of several files. The others are not opened, as some are read whole when they are.
_VECTOR_DRIVERS = ["OGR_VRT", "ESRI Shapefile", "MapInfo File"]
_VRT_SOURCE = re.compile(r"<Source(?:Filename|Dataset)([^>]*)>([^<]*)")


def files_of_raster(dataset: Any) -> set[str]:
    """Its own files and, through VRTs at any depth, those of its sources."""
    files = set(_local_files(dataset.GetDescription()))
    followed = {_identity(dataset.GetDescription())}
    names = _sources(dataset)
    while names:
        name = names.pop()
        local = _local_files(name)
        if not local or _identity(name) in followed:
            continue
        files.update(local)
        followed.add(_identity(name))
        try:
            names += _sources(call(gdal.OpenEx, name, gdal.OF_RASTER, _MOSAIC_DRIVERS))
        except GdalError:
            continue  # It is no mosaic.
    return files


def files_of_vector(path: str) -> set[str]:
    """The file itself, the other parts of a shapefile, and the sources of a VRT."""
    if not os.path.isfile(path):
        return set()
    try:
        names = call(gdal.OpenEx, path, gdal.OF_VECTOR, _VECTOR_DRIVERS).GetFileList() or []
    except GdalError:
        names = []
    return {file for name in [path, *names] for file in _local_files(name)}


def table_name(path: str, number: int) -> str:
    """Of one of a file's vector layers. If it has none, as a raster's GeoPackage does, the file's own name."""
    try:
        dataset = call(gdal.OpenEx, path, gdal.OF_VECTOR)
        return call(dataset.GetLayer, number).GetName()
    except GdalError:
        return Path(path).stem


def tables_in(path: Path) -> list[str]:
    """The layers of a GeoPackage, of any kind. Empty if it is none."""
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            names = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents ORDER BY 1")]
    except sqlite3.Error:
        return []
    return [name for name in names if name not in ("layer_styles", "ogr_empty_table")]


def _identity(name: str) -> str:
    """The same for every way to one file, so that VRTs that refer to one another are followed once."""
    return os.path.realpath(name) if os.path.isfile(name) else name


def _sources(dataset: Any) -> list[str]:
    """GDAL's own list leaves out a VRT's sources that are parts of a file, so its XML is read too."""
    names = list(dataset.GetFileList() or [])
    folder = os.path.dirname(dataset.GetDescription())
    for xml in dataset.GetMetadata("xml:VRT") or []:
        for attributes, source in _VRT_SOURCE.findall(xml):
            names += _local_files(html.unescape(source), folder if 'relativeToVRT="1"' in attributes else "")
    return names


def _local_files(name: str, folder: str = "") -> list[str]:
    """The files in one of GDAL's names: a path, NETCDF:"path":z, GTIFF_DIR:2:path, vrt://path?… or /vsizip/path/…"""
    if os.path.isfile(os.path.join(folder, name)):
        return [os.path.join(folder, name)]
    bare = re.sub(r"^(vrt://|(/vsi(zip|gzip|tar|7z|rar)/\{?)+)", "", name)
    files = []
    # A colon separates the parts, unless it follows a drive's letter.
    for part in re.findall(r'(?:\b[A-Za-z]:[\\/])?[^":?}]+', bare):
        path = Path(folder, part)
        files += [str(each) for each in (path, *path.parents) if os.path.isfile(each)]
    return files
