"""Recorded runs: reading their files, and playing them through the fleet's logic."""
