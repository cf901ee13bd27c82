"""Gamma tails, sample sizes, weights, trace estimates and optimized directions."""
