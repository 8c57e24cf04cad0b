"""The four tasks: prepare a cloud, run a network on it, and lift the result back."""
