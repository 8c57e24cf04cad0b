"""Samplers: the five protocols, Poisson disks and mesh surfaces."""
