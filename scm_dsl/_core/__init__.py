"""What every stage shares: expressions, the checked network, errors and files."""
