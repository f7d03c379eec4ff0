"""Monte Carlo estimation with variance reduction."""
