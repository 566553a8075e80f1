"""`curve_fit`: its data, its runs, the search for a start, and the covariance."""
