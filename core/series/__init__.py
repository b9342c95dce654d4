"""Global surfaces as double series: their axes and covariance, the Chebyshev method, and saved surfaces."""
