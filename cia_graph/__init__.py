"""Prediction intervals for route costs and group totals."""
