"""Recipes, training sets, losses and the training loop."""
