import matplotlib
import pytest
import scipy.linalg  # noqa: F401 (it has a BLAS of its own)
import threadpoolctl

matplotlib.use("Agg")
threadpoolctl.threadpool_limits(1, "blas")  # the tests run on all cores already


def pytest_configure(config):
    """Forget the tests' own kernels. Their keys miss edits to the package's, which they call."""
    for cached in (config.rootpath / "__pycache__" / "tests").glob("*.nbc"):
        cached.unlink(missing_ok=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
