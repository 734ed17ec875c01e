"""Legs as paths over the mesh: the pieces that regions walk, and the flows that paths add up to."""
