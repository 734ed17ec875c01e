"""The names that a table's columns usually have for the time, position, track id and so on, by which they are found.

Names are written as `column_key` gives them: in lower case, and without accents, spaces, punctuation or a unit in
brackets.
"""


def _groups(*groups: str) -> tuple[frozenset[str], ...]:
    """Build the ranked sets of usual names for one kind of column, from strings of names that spaces separate."""
    return tuple(frozenset(group.split()) for group in groups)


_MOVER_KINDS = (
    "vehicle device vessel ship boat bus taxi car truck user person animal individual tag agent object target"
)
_MOVER_IDS = " ".join(f"{kind}id" for kind in _MOVER_KINDS.split())

# Columns that may hold a name, which unlike an id need not be unique to one mover.
_MOVER_NAME_GROUPS = _groups(
    f"{_MOVER_KINDS} visitor tracker",
    "vesselname shipname vehiclename devicename",
    "callsign",
)
MOVER_NAMES = frozenset[str]().union(*_MOVER_NAME_GROUPS)

# Each role has groups of names, from the best to the worst. The first group that a table has counts.
USUAL_NAMES = {
    "trip": _groups(
        "track trackid trackname trackno tracknumber trackfid traj trajid trajectory trajectoryid",
        "trip tripid tripno tripnumber journey journeyid voyage voyageid flightid rideid shapeid",
    ),
    "mover": (
        *_groups(
            "mmsi icao24 individuallocalidentifier",
            f"{_MOVER_IDS} unitid assetid trackerid visitorid vehicleref imei uid",
        ),
        *_MOVER_NAME_GROUPS,
        *_groups("imo"),
    ),
    "label": _groups("id identifier", "name"),
    "time": _groups(
        "time timestamp datetime basedatetime t ts tst epoch unixtime timeutc utctime datetimeutc timestamputc utc "
        "timestamps timestampms fixtime gpstime recordedat recordedattime zeit uhrzeit zeitstempel heure hora "
        "positiont",
    ),
    "date": _groups("date dateutc utcdate datum fecha", "day"),
    "year": _groups("year yr yyyy jahr"),
    "month": _groups("month mon monat"),
    "day": _groups("day dd dayofmonth"),
    "yearday": _groups("yday doy dayofyear julianday jday"),
    "hour": _groups("hour hr hh hours stunde"),
    "minute": _groups("minute min minutes mins"),
    "second": _groups("second sec ss seconds secs sekunde"),  # within a minute
    "seconds": _groups("seconds secs sec elapsed elapsedseconds times unix"),  # as the whole time
    "sequence": _groups(
        "frame frames frameid frameno framenum framenumber frameindex frameidx step timestep tick seq seqno sequence "
        "sequenceno sequencenumber shapeptsequence ptsequence pointsequence pointorder vertexindex fixnumber",
        "order",
    ),
    "validity": _groups("visible valid isvalid validity validfix gpsvalid fixvalid fix gpsfix fixtype fixquality"),
    "outlier": _groups("outlier isoutlier manuallymarkedoutlier algorithmmarkedoutlier importmarkedoutlier invalid"),
    "status": _groups("status gpsstatus fixstatus"),
    "accuracy": _groups(
        "accuracy horizontalaccuracy haccuracy hacc acc eph gpsaccuracy locationaccuracy accuracym accuracymeters "
        "horizontalerror positionerror locationerrornumerical eobshorizontalaccuracyestimate argoserrorradius",
    ),
    "lon": _groups("lon lng long longitude longitud longitudine langengrad laengengrad"),
    "lat": _groups("lat latitude latitud latitudine breitengrad"),
    "x": _groups("x easting xcoord xcoordinate coordx posx xpos positionx pointx utmx xm"),
    "y": _groups("y northing ycoord ycoordinate coordy posy ypos positiony pointy utmy ym"),
    "z": _groups("z zcoord zcoordinate coordz posz zpos positionz pointz zm"),
    "floor": _groups("floor floorid floorname floorno floornumber storey", "level"),
    "node": _groups("node nodeid"),
    "sensor": _groups("sensor sensorid"),
    "shape": _groups(
        "geometry geom wkt thegeom wktgeom point shape location position latlng latlon coordinates polyline"
    ),
}

# Words that show a role within a longer name, such as "gps_latitude". They count after all of the usual names.
ROLE_WORDS = {
    "time": frozenset({"time", "timestamp", "datetime"}),
    "lon": USUAL_NAMES["lon"][0],
    "lat": USUAL_NAMES["lat"][0],
    "accuracy": frozenset({"accuracy"}),
}

# A name with one of these words is about something other than the position, though it may name an axis.
_MOTION_WORDS = {"velocity", "vel", "speed", "acceleration", "accel", "acc", "force", "gyro", "mag"}
_MEASURE_WORDS = {"error", "err", "std", "var", "sigma", "size", "scale", "offset", "delta"}
NON_POSITION_WORDS = _MOTION_WORDS | _MEASURE_WORDS

# The names of these roles do not help to recognise a row as a header.
_TIME_PART_ROLES = {"year", "month", "day", "yearday", "hour", "minute", "second", "seconds"}
MINOR_ROLES = _TIME_PART_ROLES | {"validity", "outlier", "status"}
