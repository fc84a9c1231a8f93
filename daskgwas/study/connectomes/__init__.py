"""From time series and matrices to edges."""
