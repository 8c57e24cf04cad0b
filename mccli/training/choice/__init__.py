"""Lessons and scores for the choice among networks."""
