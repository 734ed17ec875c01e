"""Having small inputs read in parts, as large ones are."""


def small_parts(monkeypatch, part_bytes=30_000):
    monkeypatch.setattr("ray_hodge.base.sizes.LARGE_BYTES", 1)
    monkeypatch.setattr("ray_hodge.parts.reading.PART_BYTES", part_bytes)
    monkeypatch.setattr("ray_hodge.formats.tracks.pieces.PIECE_BYTES", part_bytes)
