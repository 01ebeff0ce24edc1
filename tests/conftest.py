import gc
import os

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# The workers share the cores, and threads that spin beside another worker slow both.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
    os.environ.setdefault("TF_NUM_INTEROP_THREADS", "1")
os.environ.setdefault("TF_CPU_ALLOCATOR_USE_BFC", "true")  # it keeps its pages between operations
os.environ["MPLBACKEND"] = "Agg"
os.environ["OTFS_SIONNA_CACHE"] = ""  # no test leaves anything in the user's cache

import keras
import matplotlib.pyplot as plt
import pytest
import tensorflow as tf

from otfs_sionna.core.random import reseed

# Two logical devices, for the tests of tf.distribute.
tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)


def pytest_collection_finish():
    """Most of the suite's time is Python's, for each operation that it runs or traces."""
    tf.debugging.disable_traceback_filtering()
    keras.config.disable_traceback_filtering()
    gc.freeze()
    gc.set_threshold(100_000, 2, 1)


@pytest.fixture(autouse=True)
def _seeded():
    reseed(1234)
    yield
    plt.close("all")
