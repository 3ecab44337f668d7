"""What the quotes say: the book, forwards, and a verdict on every quote."""
