"""Probability plots, distribution fits and tests of fit for millions of groups."""
