"""Linear systems as distributed PETSc matrices, and what is known of them."""
