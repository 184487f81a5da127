"""Which edges lack labels, and how to hold others out in the same way."""
