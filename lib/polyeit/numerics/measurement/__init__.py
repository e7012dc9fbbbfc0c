"""Readings, their patterns, and the screening before a fit."""
