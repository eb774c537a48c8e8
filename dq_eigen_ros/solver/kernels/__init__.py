"""The numba kernels. Importing an entry point compiles it, or loads it from disk.

Start at `three_step`. The other entry points are `few_pairs`, `many_small` and
`comparison/dual_jacobi`. Each file names its algorithm.

- `diagonalise` is steps 1 and 3: `householder`, `tridiagonal` (by `ql`, `twisted` or LAPACK),
  `back_transform`, and Jacobi `rotations` if need be.
- `products` multiplies matrices: directly, sparsely, or by `eight_products` of `planes` on the
  register `tile`.
- `abreast` and `diagonalise_abreast` serve `many_small`, with one matrix in each vector lane.
- `jobs` are the stages that the threads of a `team` share.
- `simd`, `reals` and `transposes` are vector operations: 8 lanes with AVX-512, else 4.
- `layout`, `matrices`, `memory` and `fortran` are input and output, the matrix layout, working
  memory, and calls to SciPy's LAPACK.
- `jit` and `cache` compile and store. Both rely on numba's internals. A `@leaf` is a `@kernel` that
  allocates nothing.

The speed comes from working on n x n quaternions, where the complex adjoint holds each number
twice, and from 8 real products in place of 16. At small n, most of the time is Python's calls and
the allocation of arrays. The reduction keeps to 16: with 8 it waits for its loads, and is slower.

These constants choose between methods that give the same result. To retune one, change it, and
compare `benchmarks/solver_gain.py` and `solver_profile.py` before and after, with `SIZES` on both
sides of it. The edit recompiles the kernels by itself.

- `diagonalise.CROSSOVER`: the tridiagonal start, from that size on.
- `householder.SHARED_SIZE`: from it on, threads share a reflection.
- `tridiagonal.TWISTED_SIZE`, `QL_SIZE`: above them, twisted factorisations; and for close
  eigenvalues, divide and conquer.
- `back_transform.STRIP_SIZE`: above it, reflections go in blocks.
- `products.DIRECT_SIZE`, `DIRECT_DENSITY`: above them, eight real products.
- `eight_products.HEIGHT`, `DEPTH`, `PAIRED_SIZE`: the blocks of a factor, and from where on terms
  are paired.

`compiled.SMALL_SIZES` and `LONG_STACK` choose which stacks go to `many_small`. Retune them with
`benchmarks/solver_stacks.py`.
"""
