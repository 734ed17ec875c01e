"""What is done to a domain as it was drawn: repairs, walls, cropping, specks and the antimeridian."""

import numpy as np
import pyproj
import pytest
import shapely
from shapely import LineString, box
from support.domains import GATES, ISLAND, NORTH, SOUTH, classify, collection, windings

import ray_hodge
from ray_hodge import InputError

SIDES = {"north": {"Isle": -1}, "south": {}}
RING = [[8, -2], [12, -2], [12, 4], [8, 4], [8, -2]]
DRAWN = {
    "clockwise": ("Polygon", [RING[::-1]], ""),
    "unclosed": ("Polygon", [RING[:-1]], "ring that was not closed"),
    "with heights": ("Polygon", [[[*corner, 7] for corner in RING]], "Z values"),
    "self-touching": ("Polygon", [[*RING[:3], [10, 4], [11, 3], [9, 3], [10, 4], *RING[3:]]], "repaired a polygon"),
    "with a spike": ("Polygon", [[*RING[:3], [15, 9], *RING[2:]]], "repaired a polygon"),
    "overlapping": ("MultiPolygon", [[RING], [[[9, 0], [13, 0], [13, 2], [9, 0]]]], "its parts overlap"),
}


@pytest.mark.parametrize("name", DRAWN)
def test_a_polygon_is_repaired_and_that_is_said(name):
    kind, coordinates, note = DRAWN[name]
    isle = {"type": "Feature", "properties": {"name": "Isle"}, "geometry": {"type": kind, "coordinates": coordinates}}
    result = classify(collection(isle))
    assert windings(result) == SIDES
    assert note in " ".join(result.notes)


def test_lines_are_walls_whose_width_can_close_a_door():
    walls = {"Upper": LineString([(10, 2.5), (10, 6)]), "Lower": LineString([(10, -1), (10, 1.5)])}
    tracks = {"door": [(0, 0), (8, 2), (12, 2), (20, 0)], "north": NORTH, "south": SOUTH}
    thin = classify(walls, tracks)
    assert windings(thin) == {"door": {"Lower": -1}, "north": {"Lower": -1, "Upper": -1}, "south": {}}
    assert any("took 2 lines for walls 0.2 m thick" in note for note in thin.notes)
    assert windings(classify(walls, tracks, wall_width=1.2))["north"] == {"Lower+Upper": -1}


def test_free_space_in_two_pieces():
    lakes = shapely.MultiPolygon([box(-2, -10, 22, 10), box(-2, 20, 22, 40)])
    gates = GATES | {f"Far {name}": (x, 30, r) for name, (x, _, r) in GATES.items()}
    tracks = {"near": NORTH, "far": np.add(NORTH, [0, 30]), "overland": [(0, 0), (0, 30)]}
    result = classify(ISLAND | {"Far isle": box(8, 28, 12, 34)}, tracks, area=lakes, gates=gates)
    assert windings(result) == {"near": {"Isle": -1}, "far": {"Far isle": -1}}
    assert result.no_trip == {"overland": "between anchors that no free space joins"}


def test_specks_are_ignored_unless_they_join_into_more():
    rocks = {"Rock": box(9, 5, 9.3, 5.3), "Reef": box(9, -4, 9.6, -3.8), "Shoal": box(9.5, -4, 10.2, -3.8)}
    assert windings(classify(ISLAND | rocks))["north"] == {"Isle": -1, "Rock": -1}
    assert windings(classify(ISLAND | rocks, min_size=1)) == {"north": {"Isle": -1}, "south": {"Reef+Shoal": 1}}


def test_land_that_the_box_cuts_cannot_be_gone_round(tmp_path):
    world = ISLAND | {"Cape": box(9, 9, 11, 50), "Far": box(100, 100, 101, 101)}
    with ray_hodge.build(world, gates=GATES, bbox=(-5, -12, 25, 12), nodes=300, engine="local") as network:
        assert network.info()["betti"] == 1
        network.save(tmp_path / "network")
    assert windings(classify(tmp_path / "network", nodes=500)) == SIDES
    with pytest.raises(InputError, match="`bbox`"):
        classify(tmp_path / "network", bbox=(0, 0, 1, 1))
    with pytest.raises(InputError, match="`bbox` holds nothing of domain, which spans 8, -2, 101, 101"):
        classify(world, bbox=(200, 200, 300, 300))


def on_the_globe(points, west, scale):
    return [((lon + 180) % 360 - 180, lat) for lon, lat in (np.array(points) * scale + [west, -17]).tolist()]


def table(folder, tracks, header="lon,lat"):
    rows = [f"{name},{time},{x},{y}\n" for name, line in tracks.items() for time, (x, y) in enumerate(line)]
    (folder / "tracks.csv").write_text(f"track,time,{header}\n{''.join(rows)}")
    return folder / "tracks.csv"


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("scale", [0.01, 6])
def test_an_island_on_the_antimeridian(scale, is_split, tmp_path):
    west = 180 - 10 * scale
    isle = shapely.Polygon(on_the_globe(RING, west, scale))
    if is_split:
        x0, y0, x1, y1 = isle.bounds
        isle = shapely.MultiPolygon([box(x1, y0, 180, y1), box(-180, y0, x0, y1)])
    tracks = table(tmp_path, {"north": on_the_globe(NORTH, west, scale), "south": on_the_globe(SOUTH, west, scale)})
    gates = {name: (*on_the_globe([(x, y)], west, scale)[0], 500) for name, (x, y, _) in GATES.items()}
    assert windings(classify({"Isle": isle}, tracks, gates=gates)) == SIDES


def test_a_track_round_the_far_side_of_the_globe_does_not_cut_through_the_domain(tmp_path):
    gates = {"West": (0, 0, 50_000), "Far": (-100, 0, 50_000)}
    tracks = table(tmp_path, {"ship": [(170, 0), (-170, 0), (-100, 0), (1, 0)]})
    assert [(trip.source, trip.target) for trip in classify(ISLAND, tracks, gates=gates).trips] == [("Far", "West")]


def test_tracks_that_are_swapped_or_in_another_system_are_told_so(tmp_path):
    isle = {"Isle": shapely.Polygon(on_the_globe(RING, 30, 0.01))}
    gates = {name: (*on_the_globe([(x, y)], 30, 0.01)[0], 500) for name, (x, y, _) in GATES.items()}
    tracks = {"north": on_the_globe(NORTH, 30, 0.01), "south": on_the_globe(SOUTH, 30, 0.01)}
    with pytest.raises(InputError, match="seem to be swapped"):
        classify(isle, table(tmp_path, tracks, "lat,lon"), gates=gates)
    to_metres = pyproj.Transformer.from_crs(4326, 32736, always_xy=True).itransform
    in_metres = table(tmp_path, {name: list(to_metres(line)) for name, line in tracks.items()}, "x,y")
    with pytest.raises(InputError, match="`tracks_crs`"):
        classify(isle, in_metres, gates=gates, crs="EPSG:4326")
    assert windings(classify(isle, in_metres, gates=gates, tracks_crs="EPSG:32736")) == SIDES
