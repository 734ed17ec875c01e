"""Recognises well-known file formats that cannot be read, to tell the user what a file is and how to convert it."""

import codecs
import re

from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import Source

_GPSBABEL = "Convert it to GPX: gpsbabel -i {} -f FILE -o gpx -F tracks.gpx"
_OGR = "Convert it with GDAL: ogr2ogr out.gpkg FILE"
_OSM = "Take the shapes that you need from it with GDAL: ogr2ogr out.gpkg FILE multipolygons"
_TRACE = "Trace its shapes in QGIS, and save them as GeoJSON or a GeoPackage"
_LOAD_AND_SAVE = "Load it with {}, and save it as Parquet or CSV"

# From a pattern for the start of a file, to what such a file is and advice on converting it.
_FORMATS = {
    rb"[\x0c\x0e].{7}\.FIT": ("a FIT file, as Garmin's and other devices write", _GPSBABEL.format("garmin_fit")),
    rb"MsRcf": ("a Garmin database (GDB)", _GPSBABEL.format("gdb")),
    rb"A[A-Z0-9]{3}[^\n]*\r?\nH[FO][A-Z]{3}": ("an IGC flight log", _GPSBABEL.format("igc")),
    rb"\x89HDF\r\n\x1a\n": ("an HDF5 or NetCDF-4 file", _LOAD_AND_SAVE.format("pandas.read_hdf, h5py or xarray")),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _LOAD_AND_SAVE.format("xarray")),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", _LOAD_AND_SAVE.format("scipy.io.loadmat")),
    rb"\x93NUMPY": ("a NumPy array", "Load it with numpy.load, and pass it to ray_hodge.classify"),
    rb"ARROW1\0\0": ("an Arrow or Feather file", _LOAD_AND_SAVE.format("polars.read_ipc")),
    rb"Obj\x01": ("an Avro file", _LOAD_AND_SAVE.format("polars.read_avro")),
    rb"\x80[\x02-\x05][\x95(\]}c]": ("a Python pickle", _LOAD_AND_SAVE.format("pandas.read_pickle, if you trust it")),
    rb"(RD[XA][23]\n|X\n\0\0\0[\x02\x03])": ("an R data file", "Load it in R, and save it with write.csv"),
    rb"#ROSBAG V|\x89MCAP": ("a ROS bag", "Export the topic with the positions as CSV"),
    rb"\0\0\0.\n\tOSMHeader": ("an OpenStreetMap PBF file", _OSM),
    rb"\s*(<\?xml[^>]*>\s*)?<osm\b": ("an OpenStreetMap XML file", _OSM),
    rb'\s*\{.{0,2000}"(osm3s|generator"\s*:\s*"Overpass)': ("Overpass JSON", "Export GeoJSON from Overpass Turbo"),
    rb'\s*\{(.{0,2000},)?\s*"type"\s*:\s*"Topology"': ("TopoJSON", _OGR),
    rb'\s*\{.{0,4000}"geometryType"\s*:\s*"esriGeometry': ("Esri JSON", _OGR),
    rb"\s*(<\?xml[^>]*>\s*)?<[\w:]*FeatureCollection\b": ("GML", _OGR),
    rb"(\s*999\r?\n[^\n]*\n)*\s*0\r?\nSECTION\r?\n|AutoCAD Binary DXF": ("a DXF drawing", _OGR),
    rb"AC10\d\d\0": ("a DWG drawing", "Save it as DXF, and convert that with GDAL: ogr2ogr out.gpkg FILE.dxf"),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF image", "Make polygons of it with GDAL: gdal_polygonize FILE out.gpkg"),
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF.{4}WEBP|BM.{4}\0\0\0\0": ("an image", _TRACE),
    rb"\s*(<\?xml[^>]*>\s*)?(<![^>]*>\s*)*<svg\b": ("an SVG image", _TRACE),
    rb"%PDF-": ("a PDF document", "Ask for the data behind it, or trace its map in QGIS"),
    rb"\s*(?i:<!doctype html|<html)": ("a web page", "Its download may have failed: fetch the data itself"),
    rb"version https://git-lfs": ("a pointer of Git LFS", "Fetch the file itself: git lfs pull"),
}
_PATTERNS = {re.compile(pattern, re.DOTALL): about for pattern, about in _FORMATS.items()}
_HEAD_BYTES = 4096


class ForeignFormatError(InputError):
    """The error for an input file that is in a well-known format which ray-hodge does not read."""


def refuse_foreign(source: Source) -> None:
    """Raise an error with advice on converting a file, if it starts like a well-known format that is not read."""
    head = source.data[:_HEAD_BYTES].removeprefix(codecs.BOM_UTF8)
    for pattern, (kind, advice) in _PATTERNS.items():
        if pattern.match(head):
            raise ForeignFormatError(f"{source.name} is {kind}, which is not read. {advice}.")
