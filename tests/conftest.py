import os

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# The workers share the cores, and threads that spin beside another worker slow both.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
os.environ["OTFS_SIONNA_CACHE"] = ""  # no test leaves anything in the user's cache

import matplotlib.pyplot as plt
import pytest
import tensorflow as tf

from otfs_sionna.core.random import reseed

# Two logical devices, for the tests of tf.distribute.
tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)


@pytest.fixture(autouse=True)
def _seeded():
    reseed(1234)
    yield
    plt.close("all")
