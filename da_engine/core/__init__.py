"""What every layer uses: errors, arrays, names, formulas and random streams."""
