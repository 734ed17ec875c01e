"""Tracks from files and data frames. Each format gives `Rows`, and `rows.tracks_of` makes tracks of them."""
