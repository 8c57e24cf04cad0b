"""Lessons, loss and scores for normals."""
