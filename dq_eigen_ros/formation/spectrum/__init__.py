"""The Laplacian's eigenvalues, where the connectivity is heading, and when it ends."""
