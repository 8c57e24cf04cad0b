"""Generated shapes and scenes, and virtual scanners for them."""
