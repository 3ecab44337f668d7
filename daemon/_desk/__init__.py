"""What is done with an answer: its surface, its frames, the terminal view and the page."""
