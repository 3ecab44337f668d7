"""What is published: the fair curve, its arbitrage, prices and Greeks."""
