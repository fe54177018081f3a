"""Finding devices, starting Taichi and compiling kernels: the only package that touches Taichi's internals."""
