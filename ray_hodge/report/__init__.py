"""Presents a result to people: as a terminal table, map layers, pictures, an HTML report and the live map's page."""
