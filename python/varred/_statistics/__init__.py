"""From moments to estimates, errors and intervals. Nothing here runs a model."""
