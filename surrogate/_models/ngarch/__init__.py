"""The NGARCH model, with no approximation but quadrature."""
