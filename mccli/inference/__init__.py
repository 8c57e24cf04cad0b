"""Prediction: route a cloud to a network, run it, and interpolate the result to every row."""
