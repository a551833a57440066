"""What the meters saw, and what peers owe each other for it. No I/O, clock or randomness."""
