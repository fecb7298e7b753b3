"""How figures look, and the drawings that several sections share."""
