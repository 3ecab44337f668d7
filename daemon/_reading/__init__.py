"""The order in which ageing, terms and the sample are worked out."""
