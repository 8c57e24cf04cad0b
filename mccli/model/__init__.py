"""A trained network with its description, its file, and the loading of it."""
