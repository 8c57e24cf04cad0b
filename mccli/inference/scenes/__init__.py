"""Scenes of every kind: rooms, airborne surveys, streets, and whatever a recipe describes."""
