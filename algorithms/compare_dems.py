"""Change and volumes between two DEMs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .framework import parameters as declare
from .framework import shared_parameters as shared
from .framework.base import TerrainAlgorithm

if TYPE_CHECKING:
    from .framework.job import Job


class CompareDems(TerrainAlgorithm):
    ID = "comparedems"
    TITLE = "Compare two DEMs"
    METHOD = "comparison"
    GROUP = "accuracy"
    PAGE = "accuracy"
    LOADS = ("SIGNIFICANT", "DIFFERENCE", "ERROR", "VOLUMES")
    TAGS = (
        "difference,DoD,DEM of difference,change,volume,cut and fill,erosion,deposition,co-registration,align,"
        "Nuth,Kääb,doming,uncertainty,level of detection"
    )
    HELP = (
        "Aligns two DEMs on stable ground and gives their difference, its error, the significant change, and "
        "volumes with errors that allow for correlation.",
        "Use it for erosion, deposition, landslides, glaciers and stockpiles, or to measure a DEM's noise. Its SIGMA "
        "and CORRELATION_LENGTH can feed the curvature tools.",
        "If you draw no stable ground it is found, which works while most of the overlap has not changed.",
    )

    def declare(self) -> list[Any]:
        return [
            *shared.dem_input("Later DEM", "A raster of heights, in any CRS. The results are on its grid."),
            declare.raster("REFERENCE", "Earlier DEM", "Of the same ground or a part of it, in any CRS and cell size."),
            *shared.stable_ground(),
            declare.polygons("ZONES", "Zones", "Polygons to give volumes for. Leave empty for the whole overlap."),
            declare.flag(
                "ALIGN", "Align", "Shifts the earlier DEM, across and up, to fit the later on stable ground.", True
            ),
            declare.integer(
                "DEGREE",
                "Degree of the bias",
                "The polynomial taken off: 0 is an offset, 1 a tilt, and 2 a drone survey's doming. Above 0 it "
                "needs stable ground all round, and is taken off even without aligning.",
                0,
                0,
                6,
            ),
            *declare.advanced(shared.confidence("Of the significant change, and so of gain and loss.")),
            declare.raster_output("DIFFERENCE", "Difference", "The later DEM less the aligned earlier one."),
            declare.raster_output("ERROR", "Standard error", "Of the difference in each cell, in height units."),
            declare.raster_output(
                "SIGNIFICANT", "Significant change", "The difference where it stands out from its error, else NoData."
            ),
            declare.raster_output(
                "ALIGNED", "Aligned earlier DEM", "On the later one's grid and in its unit, with the bias added."
            ),
            declare.vector_output(
                "VOLUMES",
                "Volumes",
                "The zones with area (m²), covered (the share that both DEMs have), mean and mean_error (height "
                "units), and net, net_error, gain and loss (m³).",
                declare.POLYGONS,
            ),
            declare.number_output("SHIFT_X", "Shift east, added to the earlier DEM (m)"),
            declare.number_output("SHIFT_Y", "Shift north, added to the earlier DEM (m)"),
            declare.number_output("SHIFT_Z", "Shift up, added to the earlier DEM (height units)"),
            declare.number_output("SIGMA", "Noise of the difference on stable ground (height units)"),
            declare.number_output("CORRELATION_LENGTH", "Its correlation length (m)"),
            declare.number_output("NET_VOLUME", "Net volume (m³)"),
            declare.number_output("NET_VOLUME_ERROR", "Its standard error (m³)"),
        ]

    def execute(self, job: Job) -> None:
        from .inputs.pair import read_pair
        from .inputs.rasters import read_dem
        from .outputs.change import ChangeOutputs

        outputs = ChangeOutputs(job, read_dem(job))
        pair = read_pair(job, outputs.dem, job.progress(2, 45), job.flag("ALIGN"), job.integer("DEGREE"))
        outputs.write(pair)
