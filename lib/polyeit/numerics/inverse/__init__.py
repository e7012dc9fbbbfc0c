"""Priors, noise, the least-squares fit and the posterior."""
