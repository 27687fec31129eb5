import os

# The tests run in as many processes as there are cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
