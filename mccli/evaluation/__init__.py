"""Metrics, and the conditions under which a model is scored."""
