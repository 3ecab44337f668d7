"""Chebyshev polynomials in many variables, and two ways to store them small."""
