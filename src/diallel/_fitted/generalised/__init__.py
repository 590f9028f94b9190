"""Fits of counts and proportions."""
