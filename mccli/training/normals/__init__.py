"""The training set and loss for normals."""
