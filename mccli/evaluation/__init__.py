"""Scoring a model: metrics, corruptions of the test data, and one scorer for each task."""
