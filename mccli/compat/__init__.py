"""Rules that only models of older format versions need. Nothing new depends on them."""
