"""The NGARCH model and Black's formula, with no approximation but quadrature."""
