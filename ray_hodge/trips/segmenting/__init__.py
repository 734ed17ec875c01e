"""Cutting tracks into legs, which are the stretches from one gate or zone to the next."""
