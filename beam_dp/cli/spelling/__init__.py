"""Rewrites values as people write them into the one spelling that the transforms read."""
