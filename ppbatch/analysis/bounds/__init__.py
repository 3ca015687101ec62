"""Confidence bounds on parameters, quantiles and CDF values."""
