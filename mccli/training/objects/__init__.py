"""Lessons, loss and scores for single objects."""
