"""The router's training samples and its scores."""
