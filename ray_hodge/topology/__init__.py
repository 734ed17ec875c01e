"""Orientable triangulated surfaces, their cuts and their forms. Arrays in, arrays out."""
