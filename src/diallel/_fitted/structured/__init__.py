"""Fits with covariance structures, of one trait or of several in one likelihood."""
