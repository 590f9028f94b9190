"""Tests and intervals from an estimator's output. Nothing here knows about genetics."""
