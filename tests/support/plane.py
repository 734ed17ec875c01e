"""Windings by exact plane geometry: no mesh and no forms. Lines are rerouted, then their angles are added."""

import math
from fractions import Fraction
from itertools import pairwise

import shapely


def exact(points):
    return [(Fraction(x), Fraction(y)) for x, y in points]


def area2(a, b, c):
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def mix(a, b, share):
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])


def turns(line, centre):
    angles = [math.atan2(y - centre[1], x - centre[0]) for x, y in line]
    return sum(math.remainder(b - a, math.tau) for a, b in pairwise(angles)) / math.tau


class Outline:
    """A ring with what it blocks on its left: an obstacle's inside, or the area's outside."""

    def __init__(self, polygon, blocks_inside=True):
        ring = exact(shapely.orient_polygons(polygon, exterior_cw=not blocks_inside).exterior.coords)
        self.sides, self.blocks_inside = list(pairwise(ring)), blocks_inside
        self.starts = [0.0]
        for a, b in self.sides:
            self.starts.append(self.starts[-1] + math.dist(a, b))
        self.length = self.starts.pop()

    def place(self, point):
        """How far along the ring a point is, or None."""
        for (a, b), start in zip(self.sides, self.starts, strict=True):
            if area2(a, b, point) == 0 and min(a, b) <= point <= max(a, b):
                return start + math.dist(a, point)
        return None

    def blocks(self, point):
        crossed = sum(
            (a[1] > point[1]) != (b[1] > point[1]) and (area2(a, b, point) > 0) == (b[1] > a[1]) for a, b in self.sides
        )
        return self.place(point) is None and bool(crossed % 2) == self.blocks_inside

    def _split(self, line):
        points = [line[0]]
        for p, q in pairwise(line):
            shares = {Fraction(1)}
            for a, b in self.sides:
                if (gap := area2(a, b, p) - area2(a, b, q)) and 0 < (share := area2(a, b, p) / gap) < 1:
                    shares.add(share)
            points += [mix(p, q, share) for share in sorted(shares)]
        return points

    def reroute(self, line):
        """The line with each blocked stretch replaced by the shorter way; and each such way's share of the ring."""
        points = self._split(line)
        result, shares, left_at = [points[0]], [], None
        for p, q in pairwise(points):
            if left_at is None and self.blocks(mix(p, q, Fraction(1, 2))):
                left_at = self.place(p)
            if left_at is None:
                result.append(q)
            elif (back_at := self.place(q)) is not None:
                forward = (back_at - left_at) % self.length
                sign = 1 if forward <= self.length / 2 + 1e-9 else -1
                way = sign * (back_at - left_at) % self.length
                corners = sorted(
                    (sign * (s - left_at) % self.length, a) for s, (a, _) in zip(self.starts, self.sides, strict=True)
                )
                result += [corner for distance, corner in corners if distance < way] + [q]
                shares.append(way / self.length)
                left_at = None
        return result, shares


def winding_and_doubts(line, obstacles, area=None):
    """For a line between two anchors: the non-zero windings, and the names that it is uncertain about."""
    line, direct, doubts = exact(line), exact([line[0], line[-1]]), []
    if area:
        edge = Outline(area, blocks_inside=False)
        (line, shares), direct = edge.reroute(line), edge.reroute(direct)[0]
        doubts += ["area"] * any(share > 1 / 3 + 1e-9 for share in shares)
    winding = {}
    for name, polygon in obstacles.items():
        outline, centre = Outline(polygon), polygon.point_on_surface().coords[0]
        rerouted, shares = outline.reroute(line)
        total = turns(rerouted, centre) - turns(outline.reroute(direct)[0], centre)
        assert abs(total - round(total)) < 1e-6
        winding |= {name: round(total)} if round(total) else {}
        doubts += [name] * any(share > 1 / 3 + 1e-9 for share in shares)
    return winding, sorted(doubts)
