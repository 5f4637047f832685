"""Sites as points, and their partition into blocks."""
