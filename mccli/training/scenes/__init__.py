"""Lessons, loss and scores for scenes of every kind."""
