"""Relationship matrices from markers and from pedigrees."""
