"""Getting back from the peers the contracts that a restored backup lacks."""
