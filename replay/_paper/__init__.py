"""The experiments of de Frutos and Gatón, section 4."""
