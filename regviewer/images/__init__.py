"""Grids, images, interpolation and filters."""
