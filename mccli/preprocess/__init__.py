"""Prepares a cloud for a network: its frame, its inliers and its points' input features."""
