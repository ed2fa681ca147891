import os

# As the command line does: the matrices are small, and BLAS threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
