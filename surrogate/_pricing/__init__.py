"""A polynomial dressed as an option pricer: its domain, its smiles and its file."""
