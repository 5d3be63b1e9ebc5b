"""Readers of the formats that are not text tables, and the names of those that are not read."""
