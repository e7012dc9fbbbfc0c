"""What only the studies use: everything that the notebooks share, apart from polyeit itself.

study             a notebook's settings and folder, and how it shows text, tables and pictures
running           `polyeit run`, which runs the notebooks and sets their pages
datasets          `polyeit fetch`, and the list of public data
forward_file      `polyeit forward`, which solves a phantom for comparison with other solvers
formulas          outlines and conductivities in closed form
phantoms, cases   the simulated bodies, and the measurements that a study images
tanks             the cases of the tank stage
claims            the paper's claims, and the verdict on each
publishing        the record of the reproduction in results/
approximation_error  the method that is compared with the paper's
truths, scores    what is known of the real tanks, and how near a result comes
exact             series solutions for a disk and a cylinder
solver_checks     the geometry and the finite elements, against exact answers
surrogate_checks  the stores and the surrogates, against fresh solves
figures           the pictures

None of this is part of polyeit's public interface.
"""
