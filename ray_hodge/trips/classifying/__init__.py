"""Turning legs, the gate-to-gate stretches of tracks, into trips that are classed by how they passed obstacles."""
