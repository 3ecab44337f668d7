"""What holds of options in any model: Black's formula, early exercise and lattices."""
