"""Structural representations: images of what different modalities have in common."""
