"""Writes the inputs of the manual's recipes into the folder given.

They are made up, from the Jacksboro Fault DEM that comes with matplotlib or from nothing, so their truth is known.
"""

from __future__ import annotations

import json
import runpy
import sys
from pathlib import Path

import numpy as np
from osgeo import gdal, osr
from scipy import ndimage

gdal.UseExceptions()
WEST, NORTH, EPSG = 740_000, 4_060_000, 32616
RNG = np.random.default_rng(0)


def write_raster(path: Path, heights: np.ndarray, cell: float) -> None:
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *heights.shape[::-1], 1, gdal.GDT_Float32)
    dataset.SetGeoTransform((WEST, cell, 0, NORTH, 0, -cell))
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(EPSG)
    dataset.SetSpatialRef(crs)
    dataset.GetRasterBand(1).SetNoDataValue(-9999)
    dataset.GetRasterBand(1).WriteArray(np.nan_to_num(heights, nan=-9999))


def write_features(path: Path, kind: str, features: list[tuple[object, dict[str, float]]]) -> None:
    """Each has its coordinates, in metres east and south of the corner, and its attributes."""
    listed = [
        {
            "type": "Feature",
            "properties": attributes,
            "geometry": {
                "type": kind,
                "coordinates": (np.multiply(places, [1, -1]) + np.array([WEST, NORTH])).tolist(),
            },
        }
        for places, attributes in features
    ]
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{EPSG}"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": listed}))


def noise(shape: tuple[int, ...], length: float) -> np.ndarray:
    field = ndimage.gaussian_filter(RNG.normal(size=shape), length)
    return field / field.std()


def two_surveys(folder: Path, dem: np.ndarray) -> None:
    """A landslide takes 8,042 m³ from one slope and leaves as much below. The earlier survey is shifted, too."""
    ground, (row, col) = ndimage.zoom(dem[150:250, 120:250], 3) / 15, np.indices((300, 390))
    slide = sum(
        sign * 2.5 * np.exp(-((row - middle) ** 2 + (col - 200) ** 2) / 256) for sign, middle in ((-1, 125), (1, 180))
    )
    write_raster(folder / "after.tif", ground + slide + 0.06 * noise(ground.shape, 2), 2)
    write_raster(
        folder / "before.tif",
        ndimage.shift(ground, (0.4, -0.7), mode="nearest") + 0.06 * noise(ground.shape, 2) + 0.5,
        2,
    )
    boxes = [[[(320, top), (480, top), (480, top + 110), (320, top + 110), (320, top)]] for top in (195, 305)]
    write_features(
        folder / "zones.geojson", "Polygon", [(box, {"zone": number}) for number, box in enumerate(boxes, 1)]
    )


def lake(folder: Path) -> None:
    def reach(angle: np.ndarray) -> np.ndarray:
        return 1 + 0.18 * np.sin(2 * angle + 1) + 0.12 * np.cos(3 * angle)

    angles = np.linspace(0, 2 * np.pi, 121) % (2 * np.pi)
    shore = np.column_stack([500 + 400 * reach(angles) * np.cos(angles), 350 + 250 * reach(angles) * np.sin(angles)])
    write_features(folder / "shore.geojson", "Polygon", [([shore], {})])
    y, x = (part.ravel() for part in np.mgrid[0:700:10, 20:1000:55].astype(float))
    x += 8 * np.sin(y / 60 + x)
    share = np.hypot((x - 500) / 400, (y - 350) / 250) / reach(np.arctan2((y - 350) / 250, (x - 500) / 400))
    depths = (1 - share**2) * (14 + 5 * np.sin(x / 90) * np.cos(y / 110)) + RNG.normal(0, 0.1, len(x))
    sounded = [((x[k], y[k]), {"depth": round(depths[k], 2)}) for k in np.flatnonzero(share < 0.93)]
    write_features(folder / "soundings.geojson", "Point", sounded)


def valley(folder: Path) -> None:
    """A river falls 6 m through a floodplain with an old channel, below a terrace."""
    south, east = np.mgrid[0:520:2, 0:800:2]

    def course(along: np.ndarray, phase: float) -> np.ndarray:
        return 280 + 80 * np.sin(along / 60 + phase) + 25 * np.sin(along / 170)

    def channel(phase: float, width: float) -> np.ndarray:
        return np.exp(-((2 * ndimage.distance_transform_edt(np.abs(south - course(east, phase)) > 2) / width) ** 4))

    terrace = 2.5 / (1 + np.exp((south - 110 - 25 * np.sin(east / 90)) / 5))
    side = np.maximum(np.abs(south - 260) - 200, 0) ** 1.5 / 60
    cut = np.maximum(1.6 * channel(0, 11), 0.9 * channel(1.6, 9))
    write_raster(
        folder / "valley.tif",
        210 - 0.0075 * east + terrace + side - cut + 0.1 * noise(east.shape, 5) * (1 - cut / 1.6),
        2,
    )
    along = np.arange(4, 800, 22.0)
    write_features(
        folder / "river.geojson",
        "LineString",
        [(np.column_stack([along, course(along, 0) + RNG.normal(0, 2, len(along))]), {})],
    )


def spoilt(folder: Path, dem: np.ndarray) -> None:
    heights = dem[60:260, 100:370].astype(float)
    row, col = np.indices(heights.shape)
    heights += 9 * np.sin(2 * np.pi * row / 4.3)
    heights[RNG.integers(5, 195, 25), RNG.integers(5, 265, 25)] += RNG.choice([-150, 150], 25)
    for middle_row, middle_col, radius in ((60, 70, 9), (140, 190, 13), (150, 50, 6)):
        heights[np.hypot(row - middle_row, col - middle_col) < radius] = np.nan
    write_raster(folder / "spoilt.tif", heights, 80)


def yard(folder: Path) -> None:
    """Two cones of 876 m³ on a sloping floor, as a drone sees them, and one of them as a surveyor shoots it."""
    rng, radius, height = np.random.default_rng(1), 12, 3 * 876 / (np.pi * 12**2)

    def ground(east: np.ndarray, south: np.ndarray) -> np.ndarray:
        piles = (height * (1 - np.hypot(east - middle, south - 25) / radius) for middle in (22, 58))
        return 310 + 0.02 * east - 0.01 * south + sum(np.maximum(pile, 0) for pile in piles)

    def circle(middle: float, reach: float, count: int) -> np.ndarray:
        angles = np.linspace(0, 2 * np.pi, count + 1) % (2 * np.pi)
        return np.column_stack([middle + reach * np.cos(angles), 25 + reach * np.sin(angles)])

    south, east = (np.indices((250, 400)) + 0.5) * 0.2
    write_raster(folder / "yard.tif", ground(east, south) + rng.normal(0, 0.02, east.shape), 0.2)
    outlines = [([circle(middle, radius + 1, 24)], {"pile": number}) for number, middle in enumerate((22, 58), 1)]
    write_features(folder / "piles.geojson", "Polygon", outlines)
    write_features(folder / "toe.geojson", "Polygon", [([circle(22, radius, 48)], {})])
    shots = np.vstack([circle(22, reach, max(2 * reach, 1))[:-1] for reach in range(0, radius + 1, 3)])
    heights = ground(*shots.T) + rng.normal(0, 0.02, len(shots))
    write_features(folder / "shots.geojson", "Point", [(xy, {"z": round(z, 3)}) for xy, z in zip(shots, heights)])


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    sys.argv[1:] = [str(folder / "dem.tif")]
    dem = runpy.run_path(str(Path(__file__).with_name("sample_dem.py")))["heights"].astype(float)
    two_surveys(folder, dem)
    lake(folder)
    valley(folder)
    spoilt(folder, dem)
    yard(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
