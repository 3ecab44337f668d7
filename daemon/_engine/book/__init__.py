"""Messages into a book: decoding, order, listing and rows."""
