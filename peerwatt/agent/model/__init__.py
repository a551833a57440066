"""One home's devices, the public terms, and what a schedule costs."""
