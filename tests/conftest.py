import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests that read a mirror load MLflow in this process, where it must contact nothing either.
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_MODEL_CATALOG_URI="")
os.environ.pop("MLFLOW_TRACKING_URI", None)
if os.environ.get("COVERLAB_TEST_DATA"):  # some tests change the working directory
    os.environ["COVERLAB_TEST_DATA"] = str(Path(os.environ["COVERLAB_TEST_DATA"]).resolve())

settings.register_profile(
    "coverlab",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("coverlab")


@pytest.fixture(scope="session")
def data():
    """The folder of public data with known answers."""
    folder = os.environ.get("COVERLAB_TEST_DATA")
    if not folder:
        pytest.skip("COVERLAB_TEST_DATA does not name the folder of public test data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def toy():
    """The plug-in file of a family whose methods misbehave on request."""
    return Path(__file__).with_name("plugin.py")
