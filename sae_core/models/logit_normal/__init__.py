"""Binomial logit-normal models in one to three dimensions, by adaptive Gauss-Hermite quadrature."""
