"""Filters, resamplers and transforms."""
