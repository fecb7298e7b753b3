"""The interface of every solver that is timed. It imports neither MPI nor PETSc."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from harness.base.details import SetupDetails, SolveDetails


class Solver(ABC):
    """A solver of Ax = b. Subclass it to race a solver that is not PETSc's.

    Only `setup` and `solve` are required. Each sample calls `setup`, `solve` and `destroy`, and times the
    first two. So `setup` must do all its work each time, and keep nothing from the sample before.

    Attributes
    ----------
    matrix_format : {"petsc", "scipy"}
        With "petsc", the default, A is a distributed `PETSc.Mat`, and b and x are `PETSc.Vec`.
        With "scipy", A is a `csr_array`, and b and x are NumPy arrays. That works on one rank only.
        A also has the attributes `block_size` and `near_nullspace`, which is an array of columns or None.
        A and b are the solver's own copies, and making them is not timed.
    krylov_method : str
        PETSc's name for the solver's Krylov method, which decides what `spectra` analyses: "cg", "minres",
        "gmres", "bcgs" and so on, or "cgnr" for the normal equation. By default the method is unknown, so
        the singular values of AP⁻¹ are found, and no bound on the iterations is given.
    pc_side : {"right", "left"}
        Whether a method such as GMRES iterates on AP⁻¹, which is the default, or on P⁻¹A.
    restart : int or None
        The restart length of GMRES, for its bound. None means that it never restarts.

    Examples
    --------
    >>> import normalbench, scipy.sparse.linalg
    >>> class Direct(normalbench.Solver):
    ...     matrix_format = "scipy"
    ...
    ...     def setup(self, A):
    ...         self.factors = scipy.sparse.linalg.splu(A.tocsc())
    ...
    ...     def solve(self, b, x, *, rtol, atol, max_it):
    ...         x[:] = self.factors.solve(b)
    ...         return 1
    >>> A = scipy.sparse.diags_array([-1.5, 3, -0.5], offsets=[-1, 0, 1], shape=(99, 99))
    >>> list(normalbench.race(A, {"direct": Direct(), "lu": "lu"}).status)
    ['converged', 'converged']
    """

    matrix_format: ClassVar[str] = "petsc"
    krylov_method: str = "unknown"
    pc_side: str = "right"
    restart: int | None = None
    # The built-in solvers change neither A nor b, and so get no copies.
    _leaves_operands_unchanged: ClassVar[bool] = False
    # Only a full collection of garbage frees what such a solver leaves behind, and that is slow.
    _leaves_reference_cycles: ClassVar[bool] = False

    @abstractmethod
    def setup(self, A: Any) -> None:
        """Do all the work that does not depend on b, such as a factorisation.

        Parameters
        ----------
        A
            The matrix, in the `matrix_format`. It may be tall, and a shell matrix or `LinearOperator`.
        """

    @abstractmethod
    def solve(self, b: Any, x: Any, *, rtol: float, atol: float, max_it: int) -> int:
        """Solve until ‖b − Ax‖₂ < max(`atol`, `rtol` ‖b‖₂), or for `max_it` iterations.

        The residual is recomputed afterwards, and it alone decides whether the solver has converged. For a
        tall A, b − Ax and b are first multiplied by DAᵀ, where D divides by the lengths of the columns of A.

        Parameters
        ----------
        b
            The right-hand side.
        x
            The initial guess, which must be overwritten in place with the solution.
        rtol, atol, max_it
            The stopping test.

        Returns
        -------
        int
            The number of iterations. A direct solver returns 1.
        """

    def why_unsuitable(self, A: Any) -> str | None:
        """Say why the solver cannot be used for a matrix. It is called once, and is not timed.

        Parameters
        ----------
        A
            The matrix that `setup` would get.

        Returns
        -------
        str or None
            The reason, which becomes the message of a row with the status `unsuitable`. The default is None.
        """
        return None

    def update(self, A: Any) -> None:
        """Take a matrix that has new values and the sparsity pattern of the last. By default, set up anew.

        Parameters
        ----------
        A
            The new matrix.
        """
        self.destroy()
        self.setup(A)

    def apply_preconditioner(self, x: Any, y: Any) -> None:
        """Overwrite y with P⁻¹x, or for the normal equation with G⁻¹x. Only `spectra` needs it.

        Parameters
        ----------
        x, y
            Vectors in the `matrix_format`. It is called after `setup`, and must be linear in x.
        """
        raise NotImplementedError

    def apply_preconditioner_transpose(self, x: Any, y: Any) -> None:
        """Overwrite y with P⁻ᵀx. Without it, the singular values of a large AP⁻¹ are only estimated.

        Parameters
        ----------
        x, y
            Vectors in the `matrix_format`.
        """
        raise NotImplementedError

    def apply_weight(self, x: Any, y: Any) -> None:
        """Overwrite y with Tx, for the normal equation AᵀTAx = AᵀTb. Without it, T is the identity.

        Parameters
        ----------
        x, y
            Vectors in the `matrix_format`.
        """
        raise NotImplementedError

    def destroy(self) -> None:  # noqa: B027
        """Free what `setup` has made. It is not timed, and is called even if `setup` failed."""

    def _solve_details(self) -> SolveDetails:
        return SolveDetails()

    def _setup_details(self) -> SetupDetails:
        """Describe what was set up. No solve may follow."""
        return SetupDetails()

    def _own_unknowns(self) -> tuple[Any, Any] | None:
        """Return the larger matrix that it works on, if it has one, and the rows of it that are A's."""
        return None

    def _has_transpose(self) -> bool:
        return True

    def _why_not_a_product(self) -> str | None:
        """Say why the Krylov method does not simply iterate with A and the preconditioner."""
        return None
