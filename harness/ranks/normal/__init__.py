"""The normal equation: T, AᵀTA and G⁻¹."""
